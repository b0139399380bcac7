"""`validate`: is what was downloaded whole?"""

from collections.abc import Iterator
from pathlib import Path

from bidr_geo.errors import InputError, Mismatch, warnings_to
from bidr_geo.inputs.discovery import find
from bidr_geo.options import Inputs, paths_of
from bidr_geo.products.validation import Finding, check_product, check_volume
from bidr_geo.products.volume import Volume, volumes_under
from bidr_geo.results import Progress, Validation, no_progress


def validate(inputs: Inputs, *, progress: Progress = no_progress) -> list[Validation]:
    """Read every product to its end, and check each volume's index against the disk."""
    paths = paths_of(inputs)
    found = find(path for path in paths if path.is_dir() or Volume.at(path) is None)
    results = [Validation(path=Path(error.path), errors=[str(error)]) for error in found.failures]
    for done, entry in enumerate(found.entries):
        progress(entry.path.name, done / len(found.entries))
        results.append(_collected(entry.path, entry.id.text or None, check_product(entry)))
    for volume in (volume for path in paths for volume in volumes_under(path)):
        results.append(
            _collected(volume.root, None, check_volume(volume, find([volume.root]).entries))
        )
    return results


def _collected(path: Path, product_id: str | None, findings: Iterator[Finding]) -> Validation:
    result = Validation(path=path, product_id=product_id)
    causes = []
    with warnings_to(result.warnings.append):
        try:
            for finding in findings:
                if isinstance(finding, InputError):
                    result.errors.append(str(finding))
                    causes.append(finding.cause)
                elif finding not in result.passed:
                    result.passed.append(finding)
        except InputError as error:
            result.errors.append(str(error))
    result.errors.extend(str(w) for w in result.warnings if isinstance(w, Mismatch))
    result.warnings[:] = [
        w for w in result.warnings if w not in result.errors and not any(c in w for c in causes)
    ]
    return result
