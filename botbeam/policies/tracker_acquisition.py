"""The tracker's own scores as BoTorch acquisition functions.

They add to their parents what only the filter knows: the worth of looking where a stronger path
could still hide, the cost of a switch, and which beams are allowed or dead.
"""

from typing import NoReturn

import torch
from torch import Tensor

from botbeam.acquisition import BudgetedUCB, CompliantUCB, PrimalDualUCB
from botbeam.acquisition.pending import sigma_left
from botbeam.policies.channel_model import ChannelModel
from botbeam.tracking import rules
from botbeam.tracking.plain import budget, choice
from botbeam.tracking.plain.choice import Scores
from botbeam.tracking.plain.state import Link
from botbeam.tracking.radio_terms import RadioTerms


def scores(model: ChannelModel, left: Tensor | float = 1.0) -> Tensor:
    """`[steps, links, beams]`, in the model's units. Pending probes leave the share `left` of σ.

    They lessen the reason to explore, but make no beam safer yet.
    """
    parts = _scores(model, model.filter.plain.link(), model.filter.tuning["width"])
    return rules.DB_PER_Y * (parts.gain + left * parts.lesson + parts.standing)


def acquisition_of(
    model: ChannelModel, terms: RadioTerms
) -> CompliantUCB | PrimalDualUCB | BudgetedUCB:
    width = model.filter.tuning["width"]
    link = model.filter.plain.link()
    if terms.budget is None and terms.limit == "slot":
        return SearchingUCB(model, terms.caution, width)
    if model.batch_size is not None:
        raise ValueError('with a budget or limit="average", acquisition describes a single link')
    if terms.budget is not None:
        tokens = float(budget.spare_tokens(link))
        dual = float(link.ledger.log_price.exp())
        return SearchingBudgeted(
            model,
            [0.0, 0.0],
            budget=terms.budget,
            burst=terms.burst,
            width=width,
            tokens=tokens,
            dual=dual,
        )
    dual_rule = {"dual_step": rules.DUAL_STEP, "dual_bound": rules.DUAL_BOUND}
    duals = link.victims.scalars.dual[0, :, 0].clamp(0, rules.DUAL_BOUND)
    return SearchingPrimalDual(model, width, 0.0, dual=duals, **dual_rule)  # type: ignore[arg-type]


class SearchingUCB(CompliantUCB):
    model: ChannelModel
    caution: float

    def _value(self, X: Tensor, pending: Tensor | None) -> Tensor:
        link = self.model.filter.plain.link()
        terms = link.terms._replace(caution=torch.full_like(link.terms.caution, self.caution))
        return _at(
            self.model, _scores(self.model, link._replace(terms=terms), self.width), 0, X, pending
        )


class SearchingPrimalDual(PrimalDualUCB):
    model: ChannelModel

    def _value(self, X: Tensor, pending: Tensor | None) -> Tensor:
        link = self.model.filter.plain.link()
        scalars = link.victims.scalars._replace(
            dual=self.dual.to(link.terms.caution)[None, :, None]
        )
        link = link._replace(victims=link.victims._replace(scalars=scalars))
        return _at(self.model, _scores(self.model, link, float(self.reward_width)), 0, X, pending)


class SearchingBudgeted(BudgetedUCB):
    """A point is a beam, and its power as a share of full power. `[0, 0]` is silence."""

    model: ChannelModel

    @property
    def choices(self) -> Tensor:
        """Silence, and then every beam at each power step."""
        steps = torch.cartesian_prod(self._powers(), self.model.choices[:, 0].double()).flip(1)
        return torch.cat([self.safe_action[None].to(steps), steps])

    def commit(self, X: Tensor) -> NoReturn:
        raise ValueError("the tracker keeps its own tokens; call its ask_power and tell")

    def _powers(self) -> Tensor:
        return 10 ** (-self.model.filter.plain.link().backoffs_db[0] / 10)

    def _value(self, X: Tensor, pending: Tensor | None) -> Tensor:
        if X.shape[-1] != 2:
            raise ValueError(f"X must hold a beam and a power, as in choices, got {list(X.shape)}")
        link = self.model.filter.plain.link()
        power = X[..., 0, 1]
        unread = bool(budget.is_unread(link))
        awaited = 0 if pending is None else (pending[..., 1] > 0).sum(-1)
        if unread:
            parts = choice.checked_data_scores(self.model.filter.plain.model, link)[1]
        else:
            parts = _scores(self.model, link, self.width)
        step = (power[..., None] / self._powers()).log().abs().argmin(-1)
        values = _at(
            self.model, parts, step, X[..., :1], None if pending is None else pending[..., :1]
        )
        # Silence scores 0, on the footing of the best transmission.
        silence = rules.DB_PER_Y * parts.standing[0, choice.best(link, parts)[0][0, 0]]
        silence = silence - rules.DEAD * rules.DB_PER_Y * budget.is_full(link)[0, 0]
        spare = unread | (self.tokens - awaited >= 1)
        return torch.where(power > 0, values.where(spare, silence - 1), silence)


def _scores(model: ChannelModel, link: Link, width: float) -> Scores:
    with model.lock:
        return choice.probe_scores(model.filter.plain.model, link, width)


def _at(
    model: ChannelModel, parts: Scores, step: Tensor | int, X: Tensor, pending: Tensor | None
) -> Tensor:
    links = torch.arange(len(parts.standing), device=parts.gain.device)
    beams = model.beams_in(X)[..., 0]
    left = 1.0 if pending is None else sigma_left(model, X, pending)[..., 0]
    values = parts.gain[step, links, beams] + left * parts.lesson[step, links, beams]
    return rules.DB_PER_Y * (values + parts.standing[links, beams])
