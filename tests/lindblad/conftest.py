import pytest

from sklearn_nmqd import LindbladRegressor
from sklearn_nmqd.datasets import make_pulsed_qubit


@pytest.fixture(scope="session")
def defect():
    return make_pulsed_qubit("defect", n_times=50, random_state=0)


@pytest.fixture(scope="session")
def defect_model(defect):
    return LindbladRegressor(random_state=0).fit(defect.experiments, defect.data)


@pytest.fixture(scope="session")
def lone_qubit():
    return make_pulsed_qubit(None, n_times=25, random_state=0)
