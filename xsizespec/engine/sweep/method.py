"""What `map_members` does with each member."""

from typing import Any

from xsizespec.engine.member.false_rest import doubts_about_rest
from xsizespec.engine.member.interface import Member
from xsizespec.engine.results.format import SUCCESS
from xsizespec.engine.results.outputs import Output
from xsizespec.engine.setup.plan import Plan


class Method:
    """A plain run through the setup's clock. Subclasses do something else with a member.

    A method is pickled for workers, and is called from several threads at once.
    """

    has_time = True  # whether its results lie along the setup's clock
    calls_hooks = True  # xarray-simlab's runtime hooks, both those given and those registered

    def adapted(self, plan: Plan) -> Plan:
        """Refuse a plan that the method cannot use, or return the one to start its members from."""
        plan.require_length()
        return plan

    def outputs(self, member: Member, usual: dict[str, Output]) -> dict[str, Output]:
        """Lay out what it returns for each member. `usual` has the plan's own outputs."""
        return usual

    def __call__(self, member: Member) -> dict[str, Any]:
        """Return a value for each output. `status` and `reason` may be left out.

        Under "doubts" it may list what is to go into `reason`, besides the processes' notes.
        """
        return member.run() | {"doubts": doubts_about_rest(member)}


def with_status(values: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """Complete what a method has returned."""
    values = dict(values)
    reason = "; ".join([*notes, *values.pop("doubts", ())])
    return {"status": SUCCESS, "reason": reason, **values}
