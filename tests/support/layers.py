"""Converting one table, without the folder's projects and catalog, which take longer."""

from bidr_geo.batch.run import Batch
from bidr_geo.commands.convert import convert_layers


def job_of(source, out, **options):
    report = convert_layers(source, Batch(out), **options)
    assert report.ok
    (job,) = report.jobs
    return job


def geopackage_of(source, out, **options):
    return job_of(source, out, **options).outputs[0]
