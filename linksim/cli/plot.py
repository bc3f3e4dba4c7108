"""`linksim plot`."""

import dataclasses
from pathlib import Path

from linksim.api import open_result
from linksim.errors import InputError
from linksim.report import files
from linksim.report.result import refuse_foreign_store
from linksim.report.snr import snr_definition
from linksim.report.text import cell

_COMPARISON = Path("results", "comparison")


def redraw(folders: list[str], out: Path | None, labels: list[str] | None) -> None:
    if labels and len(labels) != len(folders):
        raise InputError(f"--label is given {len(labels)} time(s) for {len(folders)} folder(s). Give one for each.")
    results = [open_result(folder) for folder in folders]
    if not labels:
        labels = [result.label for result in results]
        labels = labels if len(set(labels)) == len(labels) else folders
    results = [dataclasses.replace(result, label=label) for result, label in zip(results, labels, strict=True)]
    if len(results) == 1:
        out = out or Path(folders[0])
        results[0].save(out)
        print(results[0])
    else:
        out = out or _COMPARISON
        refuse_foreign_store(out, results)
        files.write_plots(results, out)
        print(snr_definition(each for result in results for each in result.directions))
        for result in results:
            for note in result.notes:
                print(cell(f"Note on {result.label}: {note}"))
    print(f"Plots and {files.PAGE_NAME} are in {cell(out)}")
