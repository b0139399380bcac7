"""`validate`: is what was downloaded whole?"""

from collections.abc import Iterator
from pathlib import Path

from bidr_geo.errors import InputError, LabelMismatch, warnings_to
from bidr_geo.inputs.discovery import find
from bidr_geo.options import Inputs, paths_of
from bidr_geo.products.validation import Finding, check_product, check_volume
from bidr_geo.products.volume import Volume, volumes_under
from bidr_geo.results import Progress, ValidationResult, no_progress


def validate(inputs: Inputs, *, progress: Progress = no_progress) -> list[ValidationResult]:
    """Read every product to its end, and check each volume's index against the disk."""
    paths = paths_of(inputs)
    found = find(path for path in paths if path.is_dir() or Volume.at(path) is None)
    results = [
        ValidationResult(path=Path(error.path), errors=[str(error)]) for error in found.failures
    ]
    for done, ref in enumerate(found.refs):
        progress(ref.path.name, done / len(found.refs))
        results.append(_collected(ref.path, ref.id.text or None, check_product(ref)))
    for volume in (volume for path in paths for volume in volumes_under(path)):
        results.append(
            _collected(volume.root, None, check_volume(volume, find([volume.root]).refs))
        )
    return results


def _collected(path: Path, product_id: str | None, findings: Iterator[Finding]) -> ValidationResult:
    result = ValidationResult(path=path, product_id=product_id)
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
    result.errors.extend(str(w) for w in result.warnings if isinstance(w, LabelMismatch))
    result.warnings[:] = [
        w for w in result.warnings if w not in result.errors and not any(c in w for c in causes)
    ]
    return result
