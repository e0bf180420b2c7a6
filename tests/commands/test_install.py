import shutil
import subprocess
import sys
from pathlib import Path

from tests.processes import ROOT, summary


def test_an_install_from_a_git_url_runs_the_main_job_from_another_folder():
    """pip builds the wheel from a clone, here without CUDA, and installs it beside our own."""
    ignored = shutil.ignore_patterns(".*", "build", "runs", "__pycache__", "docs", "tests")
    shutil.copytree(ROOT, "source", symlinks=True, ignore=ignored)
    git = ["git", "-C", "source", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "Source"]):
        subprocess.run([*git, *arguments], check=True)
    options = ["--no-deps", "--no-build-isolation", "-Ccmake.define.TORCHSNN_CUDA=OFF"]
    url = "git+" + Path("source").resolve().as_uri()
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options, "-t", "site", url], check=True
    )
    shutil.rmtree("source")

    # Without the site module, the editable install of this checkout is not found.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    program = f"""if True:
        import sys
        sys.path[:0] = {["site", *libraries]!r}
        from torchsnn_rl.cli import info, train
        assert "site/torchsnn_rl/" in train.__file__
        info.main()
        train.main()"""
    command = [sys.executable, "-S", "-c", program, "seeds=2", "decisions=20", "hydra.run.dir=a"]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert summary("a")["backend"] == "cpu"
    assert "the CUDA extension was not built" in printed
    assert Path("site/bin/torchsnn-train").exists()
