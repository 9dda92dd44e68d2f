"""How indicators are drawn. `content` finds what to show, and `lines` or `meshes` draws it."""
