"""The methods by which a model's values, species and gears are edited."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self


class Editable:
    """Each edit returns a new model, which keeps all that it was not asked to change."""

    # Edits need setups and tables, so the editing package sets this when xsizespec is imported.
    _edits: ClassVar[Callable[[], Any]]

    def with_inputs(self, inputs: Mapping[Any, Any]) -> Self:
        """Change some of the model's own values.

        Parameters
        ----------
        inputs
            Values by name, as for `create_setup`. A name such as "species__w_mat[Cod]" sets a
            part. `None` gives an input, or a part of it, back to its default or its formula.

        Returns
        -------
        Model
            A new model. This one stays as it is.

        Examples
        --------
        >>> model = xss.models.multispecies.with_inputs({"species__w_mat[Grunter]": 600})
        >>> model.reference_inputs["species__w_mat"].sel(species="Grunter").item()
        600.0
        """
        return Editable._edits().with_inputs(self, inputs)

    def add_species(self, table: Any, interaction: Any = None, gears: Any = None) -> Self:
        """Add species, which take the formulas while the others keep their stored curves.

        Parameters
        ----------
        table : path or pandas.DataFrame
            The new species, as for `read_species`. Their observations join the model's.
        interaction : path, pandas.DataFrame or array, optional
            A matrix of all species, old and new, or of the new ones alone. Pairs that it does not
            cover have the interaction that all others share, or else 1.
        gears : path or pandas.DataFrame, optional
            A gear table for the new species. It may name the model's gears and new ones.

        Returns
        -------
        Model
            A new model, whose grid goes on as far as the new species need.

        Examples
        --------
        >>> shark = pd.DataFrame({"species": ["Shark"], "w_inf": [2e5], "r_max": [1e6]})
        >>> xss.models.multispecies.add_species(shark).reference_inputs["species__name"][-1]
        'Shark'
        """
        return Editable._edits().add_species(self, table, interaction, gears)

    def drop_species(self, names: str | Iterable[str]) -> Self:
        """Leave species out.

        Parameters
        ----------
        names
            One name, or several.

        Returns
        -------
        Model
            A new model. This one stays as it is.
        """
        return Editable._edits().drop_species(self, names)

    def add_gears(self, table: Any) -> Self:
        """Add gears. If the model has an effort for each gear, a new gear's is 0.

        Parameters
        ----------
        table : path or pandas.DataFrame
            A gear table, as for `read_species`. It may also set one of the model's gears to catch
            a further species.

        Returns
        -------
        Model
            A new model. This one stays as it is.
        """
        return Editable._edits().add_gears(self, table)

    def drop_gears(self, names: str | Iterable[str]) -> Self:
        """Leave gears out.

        Parameters
        ----------
        names
            One name, or several.

        Returns
        -------
        Model
            A new model. This one stays as it is.
        """
        return Editable._edits().drop_gears(self, names)

    def rename(self, names: Mapping[str, str]) -> Self:
        """Rename species or gears.

        Parameters
        ----------
        names
            New names by old ones. A species and a gear that share a name are both renamed, unless
            you write "species=Cod" or "gear=Cod".

        Returns
        -------
        Model
            A new model. This one stays as it is.
        """
        return Editable._edits().rename(self, names)
