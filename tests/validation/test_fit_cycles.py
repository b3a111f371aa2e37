"""`fit` finds the cycle that made a log, and none where there are only bursts."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import spectraq as sq
from analytic.fitting.model_selection import cycle_in

WEDNESDAY = datetime(2024, 1, 3)


def hours(rate, days, seed=1):
    """Poisson arrivals at up to 10 an hour, by thinning."""
    rng = np.random.default_rng(seed)
    moments = np.sort(rng.uniform(0, 24 * days, rng.poisson(240 * days)))
    return moments[rng.uniform(0, 10, len(moments)) < rate(moments)]


def office(hour):
    return np.where((hour % 24 >= 9) & (hour % 24 < 17), 10, 0.5)


def fitted(tmp_path, moments, spell=lambda date: date.isoformat(timespec="milliseconds")):
    lines = (spell(WEDNESDAY + timedelta(hours=hour)) for hour in moments)
    (tmp_path / "log.csv").write_text("\n".join(["arrived", *lines]))
    return sq.fit(tmp_path / "log.csv", unit="hours")


@pytest.mark.parametrize(
    "spell",
    [
        lambda date: f"{date:%Y-%m-%d %H:%M:%S}",
        lambda date: f"{date:%Y-%m-%dT%H:%M:%S}+05:00",
        lambda date: f"{(date - datetime(1970, 1, 1)).total_seconds():.0f}",
    ],
    ids=["dates", "zone", "unix"],
)
def test_a_working_day_and_a_quiet_night(tmp_path, spell):
    """The rates rest on 2,400 and 240 arrivals, and may be four standard errors off."""
    fit = fitted(tmp_path, hours(office, 30), spell)
    schedule = fit.keys["schedule"]
    assert (schedule["starts"], schedule["period"]) == ([0, 9, 17], 24)
    assert schedule["rates"][1] == pytest.approx(10, rel=0.08)
    assert schedule["rates"][0] == schedule["rates"][2] == pytest.approx(0.5, rel=0.26)
    assert fit.distance < 0.04 and not any("vary" in note for note in fit.notes)


def test_a_week_starts_on_monday(tmp_path):
    fit = fitted(tmp_path, hours(lambda t: np.where((t // 24 + 2) % 7 < 5, 10, 1), 28))
    assert fit.keys["schedule"]["period"] == 168
    assert fit.keys["schedule"]["starts"] == pytest.approx([0, 120], abs=0.5)
    assert len(fit.figure().axes) == 4
    (tmp_path / "fit.json").write_text(fit.to_json())
    assert sq.load_result(tmp_path / "fit.json").keys == fit.keys


def test_bursts_at_random_times_are_no_cycle():
    """Twenty logs, each with a false-alarm rate of 0.002."""
    for seed in range(20):
        switches = np.random.default_rng([seed, 1]).exponential(8, 200).cumsum()
        moments = hours(lambda t, s=switches: np.where(s.searchsorted(t) % 2, 10, 0.5), 20, seed)
        assert cycle_in(np.diff(moments), moments[0], 24) is None


def test_plain_numbers_need_a_period():
    moments = np.append(0, hours(office, 30))
    with pytest.raises(sq.UsageError, match="Give a period"):
        sq.fit(moments, timestamps=True, model="schedule")
    assert sq.fit(moments, timestamps=True, period=24).keys["schedule"]["starts"] == [0, 9, 17]
