"""All the projects of a folder: one for each view of each body."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bidr_geo.catalog.qgis import project_files
from bidr_geo.catalog.qgis.colour_scales import ColourScales
from bidr_geo.catalog.qgis.height_sample import HeightSample
from bidr_geo.catalog.qgis.layer_tree import shown_heights
from bidr_geo.catalog.qgis.view_contents import ViewContents, helper_folder
from bidr_geo.catalog.qgis.views import View, all_views, place_mosaic, view_for, views_of
from bidr_geo.geometry.places import Place
from bidr_geo.inputs.outputs.folder import Output
from bidr_geo.projection.bodies import GEOGRAPHIC, Body

_MAIN = "bidr-geo"


@dataclass(frozen=True)
class BodyOutputs:
    """A body's outputs, its named features, and its layer in coverage.gpkg if it has one."""

    body: Body
    outputs: Sequence[Output]
    places: Sequence[Place]
    coverage: str | None


@dataclass(frozen=True)
class ProjectSet:
    """The first body's main project and its best one, and every project and helper file."""

    main: Path
    best: Path
    files: list[Path]


def write_projects(folder: Path, bodies: Sequence[BodyOutputs]) -> ProjectSet:
    """Write each body's projects, and remove ours that no longer have data.

    The first body's are bidr-geo.qgz, bidr-geo-north.qgz and so on. Another's have its name too.
    """
    contents: dict[str, ViewContents] = {}
    for index, each in enumerate(bodies):
        contents |= _projects_of(each, f"{_MAIN}-{each.body.name.lower()}" if index else _MAIN)
    helpers: dict[Path, bytes] = {}
    for content in (*_views_left_behind(folder, list(contents.values())), *contents.values()):
        helpers.update(content.helper_files(folder))
    for path, text in helpers.items():
        project_files.write_helper(path, text)
    projects = {
        name: project_files.write_project(folder / f"{name}.qgz", content.project().document())
        for name, content in contents.items()
    }
    project_files.remove_stale_projects(folder, projects.values())
    project_files.remove_stale_helpers(folder, helpers)
    main = projects[_MAIN]
    files = list(dict.fromkeys([main, *projects.values(), *helpers]))
    return ProjectSet(main, next(iter(projects.values())), files)


def _projects_of(mapped: BodyOutputs, name: str) -> dict[str, ViewContents]:
    """A body's projects by name, the best first.

    The main one shows the whole body, unless there is a mosaic of a place for it to open on.
    """
    body, outputs = mapped.body, mapped.outputs
    heights = HeightSample.of(shown_heights(outputs))
    whole = ViewContents(
        view=View(body, GEOGRAPHIC),
        outputs=outputs,
        heights=heights,
        scales=ColourScales.of(outputs, heights),
        places=mapped.places,
        coverage=mapped.coverage,
        focus=None,
    )
    focus = place_mosaic(outputs)
    projects = {name: replace(whole, view=view_for(body, focus), focus=focus)} if focus else {}
    for view in views_of(body, outputs):
        is_main = view == whole.view and not focus
        projects[name if is_main else f"{name}-{view.name}"] = replace(whole, view=view)
    return projects


def _views_left_behind(folder: Path, current: Sequence[ViewContents]) -> Iterator[ViewContents]:
    """Views that no longer get a project, but whose helper files a user's own project may use."""
    views = {content.view for content in current}
    for content in {content.view.body: content for content in current}.values():
        for view in all_views(content.view.body):
            is_left = view not in views and (folder / helper_folder(view)).is_dir()
            if is_left and project_files.has_users_project(folder):
                yield replace(content, view=view, focus=None)
