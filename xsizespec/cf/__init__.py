"""What the CF conventions say of times, units and packed values, and a run's clock."""
