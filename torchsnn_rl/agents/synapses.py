"""The settings of a projection that dopamine teaches."""

from dataclasses import dataclass

from torchsnn_rl import DopamineStdp, Projection
from torchsnn_rl.network.distributions import NormalAbove
from torchsnn_rl.values import Duration, Milliseconds, Number, check, check_order


@dataclass(frozen=True, kw_only=True)
class PlasticSynapses:
    """As for one active input and eight dopamine neurons; `projection` scales them to others."""

    weight: Number
    weight_sd: Number
    w_min: Number
    w_max: Number
    a_plus: Number
    a_minus: Number
    baseline: Number
    tau_c: Milliseconds = 5.0
    tau_n: Milliseconds = 10.0
    tau_plus: Milliseconds = 20.0
    tau_minus: Milliseconds = 20.0
    delay: Duration = 1.0
    eligibility_delay: Duration | None = None
    """By default one window, so that a reward credits the decision before it."""

    def __post_init__(self) -> None:
        check(self, finite="weight a_plus a_minus baseline", bound="w_min w_max")
        check(self, not_negative="weight_sd", positive="tau_c tau_n tau_plus tau_minus delay")
        check_order(self, "w_min", "w_max")

    def projection(
        self, pre: str, post: str, window: Duration, inputs: float, dopamine: float = 1.0
    ) -> Projection:
        """With `inputs` active inputs, and `dopamine` times as many dopamine neurons."""
        rule = DopamineStdp(
            "dopamine",
            a_plus=self.a_plus / (inputs * dopamine),
            a_minus=self.a_minus / (inputs * dopamine),
            baseline=self.baseline * dopamine,
            w_min=self.w_min / inputs,
            w_max=self.w_max / inputs,
            tau_c=self.tau_c,
            tau_n=self.tau_n,
            tau_plus=self.tau_plus,
            tau_minus=self.tau_minus,
            eligibility_delay=window if self.eligibility_delay is None else self.eligibility_delay,
        )
        weight = NormalAbove(self.weight / inputs, self.weight_sd / inputs, rule.w_min)
        return Projection(pre, post, weight, self.delay, plasticity=rule)
