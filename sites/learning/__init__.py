"""What all learned policies share: environments, masked PPO, weights files and the evaluation.

A hazard supplies its `Episodes` and a torch module. Only `batched` and `ppo` import torch.
"""
