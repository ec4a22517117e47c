"""The tutorials run, from their committed state."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = {
    path.name.partition("-")[0]: path
    for path in sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
}
#: What each notebook's words claim, checked in its own kernel.
CLAIMS = {
    "1": "assert spec.value.sel(quantity='time_lag')[[0, -1], 0].diff('channel') > 0",
    "2": "assert joint.null_probability > 0.05 > 1e-4 > power_law.null_probability\n"
    "assert abs(joint.parameters['index'] - 1.8) < 3 * joint.errors['index']\n"
    "assert 0.9 < (single.error / formula.error).median() < 1.1\n"
    "assert joint.residuals.n_averaged.item() == 598",
    "3": "assert best.gain > 1.2\n"
    "assert abs(spec.value.sel(quantity='coherence').mean() - 0.25) < 0.02",
    "4": "assert check.passed and spec.filled_bins > 0",
    "5": "assert abs(fit.parameters['centre'] - 6.4) < 3 * fit.errors['centre']",
    "6": "assert abs(swing - 6) < 3 * error and abs(lag - 0.15) < 3 * lag_error",
    "7": "lags = history.value.sel(quantity='time_lag').squeeze()\n"
    "assert lags[:4].mean() > 0.01 > -0.01 > lags[-4:].mean()\n"
    "assert measured.error > 2 * formula.error\n"
    "rms = total.value.sel(quantity='rms').squeeze()\n"
    "assert rms[0] > 2 * rms[15] and total.hardness[0] > 2 * total.hardness[15]\n"
    "assert (C / A)[15] > 10 * (C / A)[0]",
    "8": "assert len(qpos) == 1 and found.null_probability > 0.01 < fit.null_probability\n"
    "assert abs(own[-1] - own[0] + 0.65) < 0.15 and mixed[-1] - mixed[0] > -0.4",
    "9": "assert abs(fit.parameters['index'] - 2) < 3 * fit.errors['index']\n"
    "one, two = (s.value.sel(channel=1, quantity='time_lag').median() for s in (low, plain))\n"
    "assert two < 70 < one < 130 and qpos['false_alarm'][0] > 0.05",
    "10": "assert abs(fit.parameters['delay'] - 0.01) < 3 * fit.errors['delay']\n"
    "assert abs(samples[:, 2].std() / fit.errors['delay'] - 1) < 0.25\n"
    "assert planned.value.sel(quantity='time_lag')[0, -1] > 0\n"
    "assert function.value[10] > function.value[6]",
}


def test_each_has_its_claims():
    assert NOTEBOOKS.keys() == CLAIMS.keys()


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("number", NOTEBOOKS)
@pytest.mark.slow
def test_notebook(number, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOKS[number], 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in code)
    assert not any(
        re.search(r"from xtiming|import xtiming\.|\._[a-z]", cell.source) for cell in code
    )
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[number]))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    printed = [out.text for cell in code for out in cell.outputs if out.get("name") == "stderr"]
    expected = {"4": ["dead time"], "9": ["leak", "leak"]}.get(number, [])
    assert re.findall(r"Warning:.*?(dead time|leak|$)", "".join(printed), re.M) == expected
