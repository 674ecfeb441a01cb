import torch

from speechbrain_ext.brains.muon import Muon


def moved(optimizer_for, shape):
    """How far three steps move a weight."""
    torch.manual_seed(0)
    weight = torch.nn.Parameter(torch.randn(shape))
    start, optimizer = weight.detach().clone(), optimizer_for([weight])
    for _ in range(3):
        weight.grad = torch.randn(shape)
        optimizer.step()
    return weight.detach() - start


def test_matrices_move_as_under_pytorchs_muon():
    options = {"lr": 0.01, "weight_decay": 0.1, "momentum": 0.9, "adjust_lr_fn": "match_rms_adamw"}
    for shape in [(64, 200), (200, 64)]:
        ours = moved(lambda weights: Muon(weights, lr=0.01), shape)
        theirs = moved(lambda weights: torch.optim.Muon(weights, **options), shape)
        assert (ours - theirs).norm() < 0.03 * theirs.norm()  # Theirs computes in bfloat16.


def test_other_weights_move_as_under_adam():
    ours = moved(lambda weights: Muon(weights, lr=0.01), (30, 128))
    theirs = moved(lambda weights: torch.optim.Adam(weights, 0.01, (0.9, 0.98)), (30, 128))
    torch.testing.assert_close(ours, theirs)
