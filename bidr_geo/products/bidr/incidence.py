"""The scattering model by which the archive corrects Titan's backscatter for incidence."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bidr_geo.array_types import Floats
from bidr_geo.errors import InputError, OptionError
from bidr_geo.products.bidr.reader import BidrReader

_NUMBER = r"(\d+\.?\d*)"
_HAGFORS = rf"\(I\)={_NUMBER}\*\(cos\(I\)\^4\+{_NUMBER}\*sin\(I\)\^2\)\^\(-1\.5\)"
_NOTE = rf"f\(I\)={_NUMBER}/.*f1{_HAGFORS}.*f2{_HAGFORS}.*f3\(I\)={_NUMBER}\*cos\(I\)\^{_NUMBER}"


@dataclass(frozen=True)
class IncidenceModel:
    """Two Hagfors terms and a diffuse one, scaled to 1 at 32 degrees. Defaults are Titan's."""

    at_reference: float = 0.2907
    first_gain: float = 2.8126
    first_roughness: float = 893.9677
    second_gain: float = 0.5824
    second_roughness: float = 34.1366
    diffuse_gain: float = 0.3767
    diffuse_power: float = 1.9782

    def factor(self, incidence_deg: Floats) -> Floats:
        """Corrected over uncorrected backscatter; NaN outside 0 to 90 degrees."""
        angle = np.radians(np.where(np.abs(incidence_deg - 45) <= 45, incidence_deg, np.nan))
        cos, sin_squared = np.abs(np.cos(angle)), np.sin(angle) ** 2
        cos_fourth = (cos * cos) ** 2
        total = self.first_gain * (cos_fourth + self.first_roughness * sin_squared) ** -1.5
        total += self.second_gain * (cos_fourth + self.second_roughness * sin_squared) ** -1.5
        total += self.diffuse_gain * cos**self.diffuse_power
        return np.asarray(self.at_reference / total)


def incidence_factor(incidence_deg: ArrayLike, *, target: str = "TITAN") -> Floats:
    """Give the factor that takes uncorrected backscatter (kind S) to corrected (kind F).

    Args:
        incidence_deg: Incidence angles in degrees: a number or an array, which may be masked.
        target: The body observed. Only the model of "TITAN", the default, is known.

    Returns:
        The factor at each angle: 1 at 32 degrees, and NaN where masked or outside 0 to 90.

    Example:
        >>> round(float(bidr_geo.incidence_factor(32)), 2)
        1.0
    """
    if target.upper() != "TITAN":
        raise OptionError(f"The incidence model of {target.title()} is unknown; only Titan's is.")
    return IncidenceModel().factor(np.ma.asarray(incidence_deg, dtype=float).filled(np.nan))


def model_of(bidr: BidrReader) -> IncidenceModel:
    """The image's incidence model, with the constants of its label's NOTE where it has them."""
    if bidr.target != "TITAN":
        raise InputError(
            bidr.path,
            f"is of {bidr.target.title()}, whose incidence model is unknown: its NOTE may state "
            "Titan's, but another law was used",
            "Leave out `incidence_correction`, and use the archive's F or S plane",
        )
    note = re.search(_NOTE, bidr.label.get("NOTE", "")[:2000].replace(" ", ""))
    return IncidenceModel(*map(float, note.groups())) if note else IncidenceModel()
