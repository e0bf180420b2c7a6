"""For each kind of synapse: its state, its constants and its reference step.

Each module mirrors the header of the same name in cuda_kernels/model/rules/.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from torchsnn_rl.checking.errors import about
from torchsnn_rl.engine.link import Link
from torchsnn_rl.engine.neurons import NeuronVariable
from torchsnn_rl.engine.rules import large_stdp
from torchsnn_rl.engine.rules.fixed import Rule
from torchsnn_rl.engine.rules.hedonistic import HedonisticRule
from torchsnn_rl.engine.rules.lean import LeanRule
from torchsnn_rl.engine.rules.model import ModelRule
from torchsnn_rl.engine.rules.pairing import DopamineRule, EligibilityRule
from torchsnn_rl.engine.rules.staggered import StaggeredDopamineRule, StaggeredEligibilityRule
from torchsnn_rl.engine.rules.stdp import StdpRule
from torchsnn_rl.engine.rules.tsodyks import TsodyksRule
from torchsnn_rl.network.models import SynapseModel
from torchsnn_rl.network.network import Network
from torchsnn_rl.network.plasticity import DopamineStdp, Hedonistic, PairEligibility, Stdp, Tsodyks

_RULES: dict[type, type[Rule]] = {
    type(None): Rule,
    DopamineStdp: DopamineRule,
    PairEligibility: EligibilityRule,
    Stdp: StdpRule,
    Tsodyks: TsodyksRule,
    Hedonistic: HedonisticRule,
}
_WITH_OWN_DELAYS = {DopamineStdp: StaggeredDopamineRule, PairEligibility: StaggeredEligibilityRule}


def rule_of(
    name: str,
    network: Network,
    lanes: dict[str, range],
    variables: Mapping[str, Mapping[str, NeuronVariable]],
    adding: Collection[str],
) -> Rule:
    """`adding` names the populations that only add their two channels."""
    link = Link(name, network, lanes, may_be_dense=False)
    spec = link.projection.plasticity
    if isinstance(spec, SynapseModel) or link.projection.carries:
        with about(f'projection "{name}"'):
            return ModelRule(link, variables)
    rules = _RULES | _WITH_OWN_DELAYS if link.staggered else _RULES
    rule = next(rule for kind, rule in rules.items() if isinstance(spec, kind))
    link = replace(link, may_be_dense=rule.may_be_dense)
    if rule is Rule and link.dense:
        link = replace(link, signless=network.part(link.projection.post).population in adding)
    if rule is Rule and not link.dense and not link.staggered:
        rule = LeanRule
    if rule is StdpRule and link.slots >= large_stdp.FEWEST_SLOTS and not link.staggered:
        rule = large_stdp.LargeStdpRule
    return rule(replace(link, may_be_dense=rule.may_be_dense, lean=rule.lean))
