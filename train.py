"""The same as the installed command torchsnn-train."""

from torchsnn_rl.cli.train import main

if __name__ == "__main__":
    main()
