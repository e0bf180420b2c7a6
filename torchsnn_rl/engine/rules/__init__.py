"""For each kind of synapse: its state, its constants and its reference step.

Each module mirrors the header of the same name in cuda_kernels/model/rules/.
"""

from torchsnn_rl.engine.rules.fixed import Rule
from torchsnn_rl.engine.rules.hedonistic import HedonisticRule
from torchsnn_rl.engine.rules.pairing import DopamineRule, EligibilityRule
from torchsnn_rl.engine.rules.stdp import StdpRule
from torchsnn_rl.engine.rules.tsodyks import TsodyksRule
from torchsnn_rl.network.plasticity import DopamineStdp, Hedonistic, PairEligibility, Stdp, Tsodyks

RULES: dict[type, type[Rule]] = {
    type(None): Rule,
    DopamineStdp: DopamineRule,
    PairEligibility: EligibilityRule,
    Stdp: StdpRule,
    Tsodyks: TsodyksRule,
    Hedonistic: HedonisticRule,
}
