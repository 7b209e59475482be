"""The guess of the mixture, from a policy's future alone, and the features that the network sees."""

from typing import NamedTuple

import torch
from torch import Tensor

from closed_form.contracts.variable_annuity import DEATH, FEE, MATURITY, SURRENDER, WITHDRAWAL
from pinn.dynamics.annuity import EMPTY, Annuities
from pinn.dynamics.markets import duration
from pinn.dynamics.point import Point
from pinn.problems.variable_annuity import free_withdrawal, ratchet, surrender
from pinn.problems.variable_annuity.future import Future
from pinn.problems.variable_annuity.options import Options, by_leg, joined, on_guarantee, on_running_out
from pinn.problems.variable_annuity.powers import RateShapes, mixed

PROBES_OF_LAPSES = (0.0, 0.6, 0.8, 1.0, 1.2, 1.5, 3.0)


class Guess(NamedTuple):
    """Weights have the legs along their first axis."""

    options: Options
    #: How far the network may change each option's weights.
    freedom: Tensor
    #: The size of what each leg pays after the next date, which scales the network's outputs.
    sizes: Tensor
    #: The weight of the fund, whatever the rate.
    linear: Tensor
    #: [legs, shapes of the rate, claims, ...] Of the fund, of 1, and of any claims below the kink.
    powers: Tensor
    kink: ratchet.Kink
    #: The next date's withdrawal.
    paid: Tensor
    features: Tensor
    boundary: surrender.Boundary | tuple[()] = ()
    #: The heights of a step below each option's strike, for an optimal withdrawal.
    steps: Tensor | tuple[()] = ()


def guess_of(annuities: Annuities, rates: RateShapes, point: Point, future: Future) -> Guess:
    """It is made with both guarantees on. `point` is on its date, or anywhere in the period before."""
    riders, between = annuities.riders, 1 / point.dates_a_year
    insured, maturing = future.deaths * (10 * future.left + point.ratchet).clamp_max(1), future.in_force[-1]
    parts = [on_guarantee(future, insured, maturing)]
    parts += [on_running_out(future, insured, maturing)] if riders.withdraws else []
    later, fees, charges = point.dates_left > 0, future.fees.sum(0), future.charges.sum(0)
    guaranteed = (future.at_maturity.amount - future.needed.amount[-1]) * 10 + point.ratchet
    withdrawals = (future.paid * future.in_force)[1:].sum(0) + point.ratchet * later * riders.withdraws / 3
    sizes = {DEATH: insured.sum(0), MATURITY: maturing * guaranteed.clamp_max(1) * later}
    sizes |= {WITHDRAWAL: withdrawals, FEE: fees, SURRENDER: charges}
    linear = by_leg({FEE: fees, SURRENDER: charges}) * (not riders.withdraws)

    longest = duration(annuities.dynamics.rate_speed, point.dates_left * between) + 0.01
    step = point.volatility * between.sqrt() + 0.002 * between
    by_rate = annuities.dynamics.rate_volatility * longest + 0.005
    length = (
        ratchet.LENGTH * step.hypot(by_rate * between.sqrt() / 2) * (1 + point.dates_left.clamp_min(1).sqrt())
    )
    guarantee = future.left[0] + future.paid[0] * point.dates_a_year * riders.withdrawal + EMPTY
    kink = ratchet.Kink(future.paid[0] + future.left[0] + EMPTY, guarantee, step, point.dates_a_year, length)
    features = _features(annuities, point, future, parts)

    freedom = [torch.ones_like(part.strike) for part in parts]
    if riders.ratchet:
        parts[0], freedom[0], powers = _with_ratchet(annuities, rates, point, parts, kink)
    else:
        powers = torch.zeros_like(linear)[:, None, None].expand(-1, len(rates.gaps), 2, -1, -1)
    one = torch.ones_like(point.fee)
    switches = by_leg({DEATH: point.death_guarantee - 1, MATURITY: point.maturity_guarantee - 1}) + one
    boundary: surrender.Boundary | tuple[()] = ()
    if riders.optimal_surrender:
        incomes, of_choice = surrender.incomes_of_a_large_fund(annuities, point, future)
        of_choice += [point.death_guarantee, point.maturity_guarantee]
        features = torch.cat([features, torch.stack([x + 0 * features[0] for x in of_choice])])
        place = surrender.guessed_boundary(point, kink, parts[0])
        variance = _variances(annuities, point, parts[:1])[0]
        chooses = later * (1 - point.ratchet)
        kept = 1 - chooses * (1 - ratchet.kept_share(parts[0], variance, place))
        saved = (by_leg({FEE: fees, SURRENDER: charges}) - incomes) * chooses
        weights = surrender.guessed_weights(parts[0], variance, kept, saved, place)
        boundary = surrender.Boundary(place, weights * switches[:, None], longest)
        parts[0], freedom[0] = parts[0]._replace(weights=parts[0].weights * kept), freedom[0] * kept
        linear = linear - saved
        sizes[SURRENDER] = (
            charges
            + (incomes[SURRENDER] + annuities.year(point, (point.dates_left - 1).clamp_min(0)).charge) * later
        )
    if places := _spare_strikes(annuities):
        parts.append(_spare(point, places, kink, longest))
        freedom.append(torch.ones_like(parts[-1].strike))

    options = joined(parts)
    steps: Tensor | tuple[()] = ()
    weights = options.weights * switches[:, None]
    if riders.optimal_withdrawal:
        at_the_end, steps = free_withdrawal.on_the_last_date(point, future, options)
        weights, sizes = weights + at_the_end, free_withdrawal.sizes(point, future)
        features = torch.cat([features, free_withdrawal.features(point, future) + 0 * features[0]])
    return Guess(
        options._replace(weights=weights),
        torch.cat([x + torch.zeros_like(options.strike[0]) for x in freedom]),
        by_leg(sizes) * switches,
        linear,
        powers * switches[:, None, None],
        kink,
        future.paid[0],
        features,
        boundary,
        steps,
    )


def _with_ratchet(
    annuities: Annuities, rates: RateShapes, point: Point, parts: list[Options], kink: ratchet.Kink
) -> tuple[Options, Tensor, Tensor]:
    """What is kept of the options on the guarantee, the share that this is, and the weights of the powers."""
    variances = _variances(annuities, point, parts)
    lifts = point.ratchet * (point.dates_left > 0)
    kept = 1 - lifts * (1 - ratchet.kept_share(parts[0], variances[0], kink))

    def weights(gap: float) -> Tensor:
        moved = [part._replace(strike=part.strike * (part.duration * -gap).exp()) for part in parts]
        others = sum(ratchet.lacking_slope(*one, kink) for one in zip(moved[1:], variances[1:], strict=True))
        slope, level, below = ratchet.lifted(moved[0], variances[0], kept, others, kink)
        return torch.cat([slope[:, None], level[:, None], below], 1) * lifts

    powers = mixed(rates.from_values, torch.stack([weights(gap) for gap in rates.gaps.tolist()], 1), 1)
    return parts[0]._replace(weights=parts[0].weights * kept), kept, powers


def _variances(annuities: Annuities, point: Point, parts: list[Options]) -> list[Tensor]:
    """Of each option's log strike, with any random variance at its long-run level."""
    on_date = point.replace(time=point.time + point.gap)
    if annuities.heston:
        on_date = on_date.replace(variance=torch.full_like(point.fee, annuities.heston.variance_level))
    return [annuities.dynamics.guess_variance(on_date, part.years + 1e-12) + part.scatter for part in parts]


def _spare_strikes(annuities: Annuities) -> tuple[float, ...]:
    """As fund / guarantee, of options that start with no weight."""
    riders = annuities.riders
    if riders.optimal_withdrawal:
        return free_withdrawal.SPARE_STRIKES
    for_lapses = (0.45, 0.6, 0.8) if riders.ratchet else (0.5, 0.7, 0.85, 1.0, 1.2, 1.5)
    above_the_kink = (1.5, 2.5, 5.0) * (riders.ratchet and riders.withdrawal)
    return for_lapses * (not annuities.is_lognormal) + above_the_kink


def _spare(point: Point, places: tuple[float, ...], kink: ratchet.Kink, longest: Tensor) -> Options:
    strike = torch.stack([kink.guarantee * place for place in places])
    years, zero = (point.dates_left / point.dates_a_year + 0.1) ** 0.25, torch.zeros_like(strike)
    return Options(by_leg({DEATH: zero}), strike, years + zero, zero + 0.003, longest / 2 + zero)


def _features(annuities: Annuities, point: Point, future: Future, parts: list[Options]) -> Tensor:
    """They describe the future itself, not the age or the year, so one network serves many tables.

    Each is of the order of 1.
    """
    riders, between = annuities.riders, 1 / point.dates_a_year
    term, volatility = point.dates_left * between, point.volatility
    step = volatility * between.sqrt() + 0.01
    next_year = annuities.year(point, (point.dates_left - 1).clamp_min(0))
    drift, deaths = future.drift[1], parts[0].weights[DEATH, :-1]
    features = [
        *(term.sqrt() / 3, 1 / (1 + point.dates_left), (1 + point.dates_left).log() / 2, between),
        *(5 * volatility, step.log(), volatility * term.sqrt(), 50 * point.fee, 20 * point.roll_up),
        *(20 * drift / between, (drift / step).asinh(), future.drift[-1], point.bond_share),
        (future.drift[-1] / (volatility * term.sqrt() + 0.05)).asinh(),
        *(future.in_force[-1], (future.in_force[-1] + 0.02).log() / 2),
        *((future.deaths.sum(0) + 0.01).log() / 2, (future.deaths[0] / between + 0.01).log() / 2),
        *(
            4 * future.fees.sum(0),
            50 * future.charges.sum(0),
            10 * next_year.lapse_force,
            20 * next_year.charge,
        ),
        point.bond_share
        * duration(annuities.dynamics.rate_speed, point.bond_maturity - point.time - point.gap)
        / 5,
        *(deaths / (deaths.sum(0) + 1e-6) * 3),
    ]
    for options in parts:
        features += [*(options.strike + 0.02).log(), *(options.years.sqrt() / 2)]
    if riders.withdraws:
        features += [10 * future.paid[0] / between, future.left[0], *(5 * parts[1].weights[WITHDRAWAL])]
        features += [(future.left[0] + 0.02).log() / 2, future.at_maturity.amount - future.needed.amount[-1]]
    if riders.moving_lapses:
        features += [annuities.lapse_factor(point, place) for place in PROBES_OF_LAPSES]
        later = [
            annuities.year(point, (point.dates_left - 1 - k * point.dates_a_year).clamp_min(0))
            for k in (1, 2, 4)
        ]
        features += [x for year in later for x in (10 * year.lapse_force, 20 * year.charge)]
        features += [20 * point.lapse_floor, future.lapses]
    return torch.stack(torch.broadcast_tensors(*features))
