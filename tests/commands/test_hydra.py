"""What config/hydra_internals.py needs of Hydra and OmegaConf beyond their public interfaces."""

import inspect
import pkgutil
import re

import pytest

from tests.processes import ROOT

LOADER = "hydra._internal.config_loader_impl:ConfigLoaderImpl"
SOURCE = "hydra._internal.core_plugins.file_config_source:FileConfigSource"
PACKAGE = "hydra._internal.core_plugins.importlib_resources_config_source"
FIRST_ARGUMENTS = {
    "hydra._internal.hydra:ConfigLoaderImpl": "config_search_path",
    f"{LOADER}.load_configuration": (
        "self config_name overrides run_mode from_shell validate_sweep_overrides"
    ),
    f"{LOADER}._load_single_config": "self default repo",
    f"{LOADER}._parse_overrides_and_create_caching_repo": "self config_name overrides",
    f"{LOADER}._apply_overrides_to_config": "overrides cfg",
    "hydra._internal.config_loader_impl:get_overrides_dirname": "overrides exclude_keys item_sep",
    f"{SOURCE}.load_config": "self config_path",
    f"{SOURCE}._normalize_file_name": "filename",
    f"{SOURCE}._get_header_dict": "config_text",
    f"{PACKAGE}:ImportlibResourcesConfigSource._read_config": "self res",
    "hydra._internal.config_repository:ConfigRepository": "config_search_path",
    "hydra._internal.sources_registry:SourcesRegistry.register": "self type_",
    "hydra._internal.utils:create_config_search_path": "search_path_dir",
    "hydra._internal.utils:get_args_parser": "",
    "omegaconf:DictConfig._set_parent": "self parent",
    "omegaconf:DictConfig._get_node": "self key",
}


@pytest.mark.parametrize(("name", "arguments"), FIRST_ARGUMENTS.items())
def test_hydra_still_has_each_internal_that_we_use(name, arguments):
    advice = "adapt torchsnn_rl/config/hydra_internals.py, or pin the earlier version"
    try:
        found = list(inspect.signature(pkgutil.resolve_name(name)).parameters)
    except (ImportError, AttributeError):
        pytest.fail(f"{name} is gone; {advice}", pytrace=False)
    assert found[: len(arguments.split())] == arguments.split(), f"{name} has changed; {advice}"


def test_one_module_uses_hydras_internals():
    methods = re.findall(r"\.(_[a-z_]+) ", " ".join([*FIRST_ARGUMENTS, ""]))
    pattern = "|".join(
        [r"hydra\._internal", r"from hydra import _", *(rf"\.{x}\b" for x in methods)]
    )
    files = [*ROOT.glob("torchsnn_rl/**/*.py"), *ROOT.glob("hydra_plugins/**/*.py")]
    assert [x.name for x in files if re.search(pattern, x.read_text())] == ["hydra_internals.py"]
