import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from swipt_gym import Scenario
from swipt_gym.channels import keys
from swipt_gym.channels.source import Episodes
from swipt_gym.envs.setup.options import read_options


def draw(count=3000, slots=3, **fields):
    options = read_options(scenario=Scenario.preset("small", **fields))
    episodes = Episodes.empty(options.scenario, slots, count)
    options.make_source().draw(keys.seed_keys(range(count)), episodes, 0)
    return episodes


def fading(**fields):
    episodes = draw(**fields)
    return episodes.gains / episodes.mean_gains[..., None]


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def test_the_generator_is_splitmix64():
    with np.errstate(over="ignore"):
        outputs = [int(keys.child(np.uint64(0), index)) for index in range(2)]
        parts = np.array([keys.complex_normal(np.uint64(1), index) for index in range(3000)])
    assert outputs == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]
    assert min(stats.kstest(part * 2**0.5, "norm").pvalue for part in parts.T) > 0.01


@pytest.mark.parametrize("fields", [{}, {"n_subcarriers": 3}, {"fading_correlation": 0.9}])
def test_gains_are_exponential_with_unit_mean(fields):
    assert stats.kstest(fading(**fields)[-1, :, :, 1].ravel(), "expon").pvalue > 0.01


@pytest.mark.parametrize("rho", [0, 0.7, 1])
def test_powers_correlate_as_the_square_of_the_taps(rho):
    gains = fading(fading_correlation=rho)
    assert correlation(gains[0], gains[1]) == pytest.approx(rho**2, abs=0.02)
    assert correlation(gains[0], gains[2]) == pytest.approx(rho**4, abs=0.02)
    assert correlation(gains[:, :, 0], gains[:, :, 1]) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("lag", [1, 4, 8])
def test_correlation_over_frequency_is_that_of_equal_taps(lag):
    gains = fading(n_subcarriers=64, count=500)
    expected = abs(np.exp(2j * np.pi * np.arange(8) * lag / 64).mean()) ** 2
    assert correlation(gains[..., lag:], gains[..., :-lag]) == pytest.approx(expected, abs=0.02)


def test_distances_are_uniform_and_set_the_path_gain():
    episodes = draw()
    assert stats.kstest(episodes.distances[:, 0], stats.uniform(100, 100).cdf).pvalue > 0.01
    assert stats.kstest(episodes.distances[:, 3], stats.uniform(1.5, 0.5).cdf).pvalue > 0.01
    assert episodes.mean_gains == pytest.approx(1e-3 / episodes.distances**3, rel=1e-12, abs=0)


@pytest.mark.parametrize("fading_model", ["rayleigh", "tdl-d"])
def test_rician_fading_has_the_asked_factor(fading_model):
    gains = fading(fading=fading_model, ir_rician_k=0.5, er_rician_k=6)[0, :, :, 3]
    for receiver, factor in ((0, 0.5), (3, 6)):
        assert (
            stats.kstest(
                2 * (factor + 1) * gains[:, receiver], stats.ncx2(2, 2 * factor).cdf
            ).pvalue
            > 0.01
        )


def test_shadowing_is_log_normal_and_leaves_the_other_draws_alone():
    plain, shadowed = draw(), draw(shadowing_db=6)
    ratio = shadowed.mean_gains / plain.mean_gains
    assert stats.kstest(10 * np.log10(ratio).ravel(), stats.norm(0, 6).cdf).pvalue > 0.01
    assert np.allclose(shadowed.gains / plain.gains, ratio[..., None])


@pytest.mark.parametrize("model", "ABCDE")
def test_tdl_profiles_match_sionnas(model):
    from sionna.phy import config
    from sionna.phy.channel.tr38901 import TDL

    config.seed = 0
    taps, delays = TDL(model, delay_spread=300e-9, carrier_frequency=3.5e9)(6000, 1, 1.0)
    taps, delays = taps.reshape(6000, -1).numpy(), delays.reshape(6000, -1)[0].numpy()
    theirs = np.abs(taps @ np.exp(-2j * np.pi * np.outer(delays, 120e3 * np.arange(24)))) ** 2
    fields = {"delay_spread_ns": 300, "subcarrier_spacing_khz": 120, "n_subcarriers": 24}
    ours = fading(fading=f"tdl-{model.lower()}", slots=1, **fields).reshape(-1, 24)
    assert ours.mean() == pytest.approx(1, abs=0.02)
    assert stats.ks_2samp(ours[:, 5], theirs[:, 5]).pvalue > 0.001
    for lag in (1, 3, 8, 20):
        own, other = (correlation(gains[:, lag:], gains[:, :-lag]) for gains in (ours, theirs))
        assert own == pytest.approx(other, abs=0.05)


class Steady:
    def __init__(self, shape=(4, 8), sign=1):
        self.shape, self.sign = shape, sign

    def episode(self, key, n_slots):
        return self.sign * np.random.default_rng(key).exponential(1e-4, (n_slots, *self.shape))


def test_the_users_own_source():
    envs = gym.make_vec("SecureSwipt-v0", 2, scenario="small", channels=Steady(sign=1j))
    env = gym.make("SecureSwipt-v0", scenario="small", channels=Steady(sign=1j))
    first, second = envs.reset(seed=3)[0]
    assert np.array_equal(second, env.reset(seed=4)[0])
    assert not np.array_equal(first, second)
    assert env.unwrapped.problem.ir_gains.max() < 1e-6  # complex, so squared
    for source, message in (
        (Steady((4, 7)), r"shape \(21, 4, 8\)"),
        (Steady(sign=-1), r"Steady.episode\(\)\[0, 0, 0\]"),
    ):
        with pytest.raises(ValueError, match=message):
            gym.make("SecureSwipt-v0", scenario="small", channels=source).reset()
