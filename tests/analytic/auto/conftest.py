import pytest

from analytic.galerkin.methods import Galerkin


@pytest.fixture
def without_galerkin(monkeypatch):
    monkeypatch.setattr(Galerkin, "why_not", lambda self, model: "it is set aside")
