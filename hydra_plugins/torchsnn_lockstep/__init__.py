"""The lockstep launcher and its sweepers.

Every Hydra application in the environment imports these modules, so they import torchsnn_rl only
when they are used.
"""
