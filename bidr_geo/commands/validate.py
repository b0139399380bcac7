"""`validate`: check that downloads are whole and agree with themselves."""

from collections.abc import Iterator
from pathlib import Path

from bidr_geo.errors import InputError, LabelMismatch, warn, warnings_to
from bidr_geo.inputs.resolve import resolve_inputs
from bidr_geo.options import Inputs, paths_of
from bidr_geo.pds3.files import is_unfinished
from bidr_geo.products.ids import ProductId
from bidr_geo.products.validation import Finding, check_product, check_volume
from bidr_geo.products.volume import Volume, volumes_under
from bidr_geo.results import Progress, ValidationResult, no_progress
from bidr_geo.unpacked_paths import original_path


def validate(inputs: Inputs, *, progress: Progress = no_progress) -> list[ValidationResult]:
    """Read every product to its end, and check each volume's index against the disk.

    Args:
        inputs: One path or several: files of products, packed downloads, folders or volumes.
        progress: Called with a file's name and the share of the work done, from 0 to 1. Default:
            no report.

    Returns:
        One result for each product, each volume, and each file that could not be read. A sound one
        has no `errors`.

    Example:
        >>> bidr_geo.validate("out/simulated_archive/CORADR_9901/DATA/SBDR")
        [<ValidationResult SBDR_15_D901_V03: sound>]
    """
    paths = paths_of(inputs)
    with resolve_inputs([p for p in paths if p.is_dir() or Volume.at(p) is None]) as found:
        results = [ValidationResult(path=Path(e.path), errors=[str(e)]) for e in found.failures]
        for skipped in (each for each in found.skipped if is_unfinished(each.path.name)):
            # One that names its product is reported with that product.
            if not ProductId.within(skipped.path.name):
                warn(f"{skipped.path}: {skipped.reason}, and was not checked.")
        for done, ref in enumerate(found.products):
            progress(ref.path.name, done / len(found.products))
            results.append(_collected(ref.path, ref.id.text or None, check_product(ref)))
        for volume in [each for top in (*paths, *found.unpacked) for each in volumes_under(top)]:
            with resolve_inputs([volume.root]) as own:
                findings = check_volume(volume, own.products)
                results.append(_collected(original_path(volume.root), None, findings))
    return results


def _collected(path: Path, product_id: str | None, findings: Iterator[Finding]) -> ValidationResult:
    """Run the checks, and sort what they find into passes, errors and warnings."""
    passed: list[str] = []
    faults: list[InputError] = []
    warnings: list[str] = []
    with warnings_to(warnings.append):
        try:
            for finding in findings:
                if isinstance(finding, InputError):
                    faults.append(finding)
                elif finding not in passed:
                    passed.append(finding)
        except InputError as error:
            faults.append(error)
    mismatches = [str(each) for each in warnings if isinstance(each, LabelMismatch)]
    # Opening a product warns of what its check then reports as an error.
    repeats = [*mismatches, *(fault.cause for fault in faults)]
    return ValidationResult(
        path=path,
        product_id=product_id,
        passed=passed,
        errors=[*map(str, faults), *mismatches],
        warnings=[each for each in warnings if not any(text in each for text in repeats)],
    )
