"""`srn sensitivity`."""

from srn.cli.options import (
    File,
    Fit,
    Json,
    MaxStates,
    Measures,
    Only,
    Page,
    Properties,
    Settings,
    Tolerance,
    opened,
)
from srn.cli.terminal import print_json, print_notes, print_table, printable


def command(
    file: File,
    settings: Settings = None,
    measures: Measures = None,
    only: Only = None,
    page: Page = None,
    properties: Properties = None,
    tolerance: Tolerance = 1e-9,
    max_states: MaxStates = None,
    fit: Fit = None,
    as_json: Json = False,
) -> None:
    """Rank the parameters by their effect on each measure.

    An elasticity of 2 means that a parameter 1% larger makes the measure 2% larger.
    """
    with opened(file, settings, measures, page, properties) as model:
        from srn.analysis.sensitivities.report import COLUMNS, heading, json_data, remarks, rows
        from srn.analysis.sensitivities.sensitivity import sensitivity

        found = sensitivity(
            model, only=only or None, tolerance=tolerance, max_states=max_states, fit=fit
        )
    print_notes(found.notes)
    if as_json:
        print_json(json_data(found))
        return
    for number, measure in enumerate(found.measures):
        print("\n" * bool(number) + printable(heading(found, measure)))
        if found.derivatives[measure]:
            print_table(COLUMNS, rows(found, measure))
        for remark in remarks(found, measure):
            print(printable(remark))
