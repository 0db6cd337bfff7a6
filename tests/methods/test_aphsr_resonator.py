from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from nacellewatch.methods.aphsr import resonator
from nacellewatch.methods.aphsr.resonator import HybridSystem

RATE_HZ, IMPACTS_HZ, COUNT = 1200.0, 94.3, 3000
SYSTEMS = [HybridSystem(5, 1.2, 2), HybridSystem(0.5, 0.5, 2**0.5), HybridSystem(1, 4, 1.2)]


def potential(x, a, b, mu):
    """Eq. 1."""
    well = np.sqrt(a / b)
    return -a / 2 * x**2 + b / 4 * x**4 if abs(x) <= well else np.sqrt(a**3 / b) / (4 * (mu - 1)) * (abs(x) - mu * well)


def noisy_impacts(size, count=COUNT, seed=0):
    noise = np.random.default_rng(seed).standard_normal(count)
    return resonator.as_drive(
        (noise + size * resonator.impulse_template(count, RATE_HZ, IMPACTS_HZ)).astype(np.float32)
    )


# The force jumps at the wells, so a path that crosses them is only of first order in the step.
@pytest.mark.parametrize(("duration", "tolerance"), [(0.3, 1e-4), (12, 0.01)])
@pytest.mark.parametrize("system", SYSTEMS)
def test_the_integrator_agrees_with_solve_ivp(system, duration, tolerance):
    step, well = 0.004, np.sqrt(system.a / system.b)
    times = np.arange(0, duration, step)

    def drive(t):
        return 2.5 * max(resonator.critical_amplitudes(system)) * np.sin(1.5 * t)

    def slope(t, x):
        # The difference quotient rounds off the jump, at which an adaptive step would shrink for ever.
        return [(potential(x[0] - 1e-4, *system) - potential(x[0] + 1e-4, *system)) / 2e-4 + drive(t)]

    wanted = solve_ivp(slope, (0, duration), [0.0], "LSODA", times, rtol=1e-8, atol=1e-10, max_step=0.02).y[0]
    found = resonator.integrate(drive(times), [system], step)[:, 0]
    assert np.abs(found - wanted).max() < tolerance * well
    assert (wanted.max() > well) == (duration > 1)


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_critical_amplitudes_of_eq_5_are_where_the_behaviour_changes(system):
    well, step = np.sqrt(system.a / system.b), 0.05 / system.a
    tipping, escaping = resonator.critical_amplitudes(system)
    drive = np.tile([0.99 * tipping, 1.01 * tipping], (4000, 1))
    drive[:200] = -0.5 * tipping
    assert np.sign(resonator.integrate(drive, system, step)[-1]).tolist() == [-1, 1]
    held, escaped = resonator.integrate(np.tile([0.97 * escaping, 1.03 * escaping], (4000, 1)), system, step)[-1]
    assert held < 1.1 * well < 1.5 * well < escaped


def test_all_candidates_at_once_give_what_each_gives_alone():
    drive = noisy_impacts(0.3, 600)
    together = resonator.respond(drive, SYSTEMS)
    np.testing.assert_array_equal(together, [resonator.respond(drive, system)[0] for system in SYSTEMS])


def test_pieces_side_by_side_follow_one_long_run_of_the_tuned_system():
    drive = noisy_impacts(0.3)
    system = resonator.tune(drive, RATE_HZ, IMPACTS_HZ).system
    assert np.corrcoef(resonator.respond(drive, system)[0], resonator.integrate(drive, [system])[:, 0])[0, 1] > 0.9


def test_the_template_is_the_squared_envelope_of_the_papers_impulses():
    rate_hz, count = 25_600, 25_600
    naive = np.exp(-2 * resonator.DECAY_PER_S * ((np.arange(count) + 0.5) / rate_hz % 0.01))
    found, wanted = (np.fft.rfft(x)[100:500:100] for x in (resonator.impulse_template(count, rate_hz, 100), naive))
    np.testing.assert_allclose(np.abs(found / found[0]), np.abs(wanted / wanted[0]), rtol=0.01)


def test_csk_is_eq_12():
    y, r = np.random.default_rng(0).random((2, 50))
    dy, dr = (y - y.mean()) ** 2, (r - r.mean()) ** 2
    assert resonator.csk(y[None], r)[0] == pytest.approx(50 * (dr * dy).sum() / (dr.sum() * dy.sum()))


def test_the_index_is_high_only_for_impacts_at_its_own_frequency():
    drives = np.array([noisy_impacts(0.3), noisy_impacts(0)])
    impacts, noise = resonator.comb_index(COUNT, RATE_HZ, IMPACTS_HZ)(drives)
    assert noise < 2 < 8 < impacts
    assert resonator.comb_index(COUNT, RATE_HZ, 1.17 * IMPACTS_HZ)(drives)[0] < 2


def test_runaways_are_discarded():
    papers_inner, unresolved, sound = (0.47, 0.34, 0.2), (20, 20, 1.01), (5, 1.2, 1.1)
    index, systems = resonator.comb_index(COUNT, RATE_HZ, IMPACTS_HZ), np.array([papers_inner, unresolved, sound])
    assert np.isnan(resonator.score_candidates(noisy_impacts(0.3), index, systems)).tolist() == [True, True, False]
    assert np.abs(resonator.integrate(noisy_impacts(0.3), [papers_inner])[-1]) > 10


def test_the_fine_grid_closes_in_on_the_best_system():
    def nearness(best, systems):
        return -np.square(np.log((systems - [0, 0, 1]) / (np.array(best) - [0, 0, 1]))).sum(axis=1)

    for best in [(3.5, 1.5, 1.1), (12, 0.2, 2.2)]:
        assert resonator.search(partial(nearness, best)).system == pytest.approx(best, rel=0.15)


def test_a_long_drive_is_tuned_where_the_impacts_are():
    drive = np.concatenate([noisy_impacts(0, 2 * resonator.SEARCH_STEPS), noisy_impacts(0.4, resonator.SEARCH_STEPS)])
    assert resonator.tune(drive, RATE_HZ, IMPACTS_HZ).csk > 8
