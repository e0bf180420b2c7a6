"""The same as the installed command torchsnn-evaluate."""

from torchsnn_rl.cli.evaluate import main

if __name__ == "__main__":
    main()
