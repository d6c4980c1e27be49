import pytest

import num_ics


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"out": "."}, "is a folder"),
        ({"steps": 0}, "`steps` is 0"),
        ({"runs": 1}, "`runs` is 1"),
    ],
)
def test_bad_requests_are_refused_before_any_training(towns, tmp_path, options, message):
    with pytest.raises(num_ics.InputError, match=message):
        num_ics.train(towns, "east", **{"out": tmp_path / "policy"} | options)
    assert not (tmp_path / "policy").exists()


@pytest.mark.parametrize("keys", [{}, {"model": {"kind": "lattice"}}])
def test_a_model_with_no_policy_is_refused(leaks, tmp_path, keys):
    with pytest.raises(num_ics.InputError, match="no policy to train"):
        num_ics.train(leaks({"size": 1} | keys), "a", tmp_path / "new" / "policy")
    assert not (tmp_path / "new").exists()
