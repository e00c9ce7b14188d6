import pytest

from sklearn_nmqd._cli import report


@pytest.fixture(autouse=True, scope="module")
def _plots_stay_unrendered():
    """Making SVG of them is the slow part of an analysis, and two tests undo this."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "picture", lambda *_, **__: "")
        yield
