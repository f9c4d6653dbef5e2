import pytest

from jaxaad.io import memory_budget


@pytest.mark.parametrize(("machine_gb", "given", "held_gb"), [(8, "", 1), (16, "", 2), (512, "", 2), (512, "40", 40)])
def test_how_much_eeg_is_held_in_memory(monkeypatch, machine_gb, given, held_gb):
    monkeypatch.setattr(memory_budget, "total_bytes", lambda: machine_gb * 1e9)
    monkeypatch.setenv("JAXAAD_MEMORY_GB", given)
    assert memory_budget.memory_budget() == held_gb * 1e9
