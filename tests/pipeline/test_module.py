from functools import partial

import pytest
import torch
from torch import nn

from eqf_torch import load, save
from eqf_torch.storage import OtherModelWarning
from tests.pipeline.scenes import STREAMED, Convolving, Pointwise, Recurrent, call, pipeline, spring
from tests.slopes import assert_gradients_match


def test_it_is_its_networks_and_its_filter_called_in_turn_each_in_its_own_dtype():
    model, given = pipeline(before=Pointwise(), after=nn.Linear(2, 3)), call()
    estimate, read = model(**given), model.before(given["signals"]["pixels"])
    expected = (alone := spring())(
        given["times"],
        given["inputs"],
        read["outputs"][..., None].double(),
        output_covariance=read["variances"].double(),
    )
    torch.testing.assert_close(estimate.state, expected.state)
    torch.testing.assert_close(estimate.after, model.after(expected.state.float()))
    assert (estimate.state.dtype, estimate.after.dtype) == (torch.float64, torch.float32)
    estimate.after.sum().backward()
    assert model.before.layer.weight.grad.abs().min() > 0 and model.filter.state_gain.change.grad != 0
    by_hand = torch.autograd.grad(
        model.after(expected.state.float()).sum(), [model.before.layer.weight, alone.state_gain.change]
    )
    torch.testing.assert_close((model.before.layer.weight.grad, model.filter.state_gain.change.grad), by_hand)


@pytest.mark.parametrize("kind", STREAMED)
@pytest.mark.filterwarnings("error")
@torch.no_grad()
def test_pieces_of_unequal_lengths_give_the_results_of_the_whole(kind):
    model = pipeline(kind).double()
    whole, first = model(**call()), model(**call(slice(9)), lengths=[9, 3])
    for sequence, start in enumerate((9, 3)):
        rest = model(**call(slice(start, None)), belief=first.belief[sequence].detach())
        torch.testing.assert_close(rest.state[sequence], whole.state[sequence, start:])
        if model.after is not None:
            torch.testing.assert_close(rest.after[sequence], whole.after[sequence, start:])


@pytest.mark.parametrize(
    "parts",
    [
        {"before": Convolving(), "history": 3},
        {"before": Convolving(ahead=True), "history": 4},
        {"before": Recurrent(bidirectional=True)},
    ],
)
def test_a_network_that_sees_more_than_is_carried_draws_a_warning(parts):
    model = pipeline(**parts)
    with pytest.warns(UserWarning, match="looks further along time"):
        model(**call(slice(9, None)), belief=model(**call(slice(9))).belief)


def test_gaps_stay_gaps_and_spoil_no_gradient():
    given = call()
    given["signals"]["pixels"][:, 4, 1] = torch.nan
    raw = given["signals"]["pixels"][..., 1:2].double()
    calibration = pipeline(before=nn.Linear(1, 1), reads=["outputs"], gives=["outputs"])
    for model, outputs in ((pipeline(), None), (calibration, raw)):
        estimate = model(**given, outputs=outputs)
        assert torch.equal(estimate.weight[0, :, 0] == 0, torch.arange(21) == 4)
        estimate.log_likelihood.sum().backward()
        assert all(x.grad.isfinite().all() and x.grad.any() for x in model.before.parameters())
        run = partial(model.double(), **given, outputs=outputs)
        assert_gradients_match(lambda run=run: run().log_likelihood.sum(), model.before.parameters())


def test_a_network_may_withhold_readings_and_give_gains():
    class Choosy(nn.Module):
        def forward(self, outputs):
            return {"measured": outputs > 0, "state_gain": outputs.square().expand(-1, -1, 2)}

    given = call()
    outputs = given.pop("signals")["pixels"][..., :1].double()
    expected = spring()(
        **given, outputs=outputs.where(outputs > 0, torch.nan), state_gain=outputs[..., 0] ** 2
    )
    torch.testing.assert_close(pipeline(before=Choosy())(**given, outputs=outputs).state, expected.state)


def test_it_is_saved_in_one_file_and_another_network_is_noticed(tmp_path):
    model = pipeline(before=Pointwise(), after=nn.Linear(2, 3).double())
    expected = model(**call())
    save(model, tmp_path / "filter.pt")
    loaded = load(tmp_path, before=Pointwise(), after=nn.Linear(2, 3))
    assert (
        torch.equal(loaded(**call()).after, expected.after)
        and loaded.before.layer.bias.dtype == torch.float32
    )
    with pytest.raises(ValueError, match=r"saved with a Pointwise.*before="):
        load(tmp_path)
    with pytest.warns(OtherModelWarning, match="before.forward"):
        load(tmp_path, before=Pointwise(power=3), after=nn.Linear(2, 3))


class Gives(nn.Module):
    def __init__(self, result):
        super().__init__()
        self.result = result

    def forward(self, pixels):
        return self.result(pixels[..., :1])


@pytest.mark.parametrize(
    "network, message",
    [
        (nn.Linear(3, 1), "reads 'input', but there are only times, inputs, pixels"),
        (Gives(lambda x: x), "name each in gives"),
        (Gives(lambda x: {"output": x}), "as 'output'"),
        (Gives(lambda x: {"outputs": x[:, 1:]}), r"must start with \(2, 21\)"),
        (Gives(lambda x: {"outputs": x, "variances": x}), "must give positive ones"),
        (Gives(lambda x: x @ x), r"Gives failed on pixels \(2, 21, 3\)"),
    ],
)
def test_a_network_that_does_not_fit_is_named(network, message):
    with pytest.raises(ValueError, match=message):
        pipeline(before=network)(**call())


def test_a_raw_signal_that_is_passed_as_a_keyword_is_sent_to_signals():
    given = call()
    pixels = given.pop("signals")["pixels"]
    with pytest.raises(
        ValueError, match=r"pixels was passed as a keyword.*pass signals=\{'pixels': \.\.\.\}"
    ):
        pipeline()(**given, pixels=pixels)
    with pytest.raises(ValueError, match=r"only times, inputs; .*signals=\{'pixels': \.\.\.\}"):
        pipeline()(**given)


def test_signals_of_another_size_than_before_are_refused():
    model, given = pipeline(), call()
    model(**given)
    with pytest.raises(ValueError, match=r"pixels has shape \(2, 21, 2\), but Pointwise reads \(2, 21, 3\)"):
        model(**given | {"signals": {"pixels": given["signals"]["pixels"][..., :2]}})
