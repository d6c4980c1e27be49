"""In plain words: what a run lost, how a rule compares, and what a plan is expected to save."""

from collections.abc import Iterator, Mapping
from math import isclose
from typing import Any

from num_ics.report.units import Currency, change, in_words, quantity, weights
from num_ics.report.wording import Finding, during, lasting, listing, number, percent, subject
from num_ics.results.dates import calendar_of
from num_ics.results.impacts import Impact, Totals, rows_of
from num_ics.results.kinds import Market, Run

_WORST = 3  # sites that are named


def of_run(run: Run) -> Iterator[Finding]:
    yield Finding("What was lost?", _lost(run) if len(run.losses) else "Nothing: no site was open.")
    for name, rival in run.record.get("compared", {}).items():
        yield Finding(f"How does that compare with {subject(name)}?", _compared(run, name, rival))


def of_market(market: Market) -> Iterator[Finding]:
    """What the awards are worth in the sites' own units, if they have any."""
    currency, reporting = Currency.of(market), market.record.get("reporting", {})
    if not (currency.is_named and reporting):
        return
    gains = market.explanations.drop_duplicates("site").set_index("site")["gain"].dropna()
    scenario, sentences = market.record["scenario"], []
    # Where sites mix, a site's gain includes what it spares others, in their units.
    if gains.sum() > 0 and not scenario.get("mixing"):
        impacts = (Impact.of(reporting[site], gain, {}) for site, gain in gains.items())
        saved = in_words(Totals(Totals.of(impacts).lost, {}))
        plan = "this plan" if len(market.schedules) else "these awards, if they were held,"
        discounted = ", with later losses discounted" if scenario["discount"] < 1 else ""
        sentences.append(
            f"Over the next {lasting(market, scenario['horizon'])}, the sites expect that {plan} "
            f"would cut their loss by {saved}{discounted}."
        )
    if currency.is_weighted:
        sentences.append(f"Losses are weighted, {weights(market)}.")
    if sentences:
        yield Finding("What is at stake?", " ".join(sentences))


def of_fatality(run: Run) -> Iterator[Finding]:
    """A model's fatality may surprise its user, so the run says what it was."""
    reporting = run.record.get("reporting", {})
    sites = {site: about for site, about in reporting.items() if "fatality" in about}
    if not sites:
        return
    is_shared = len({tuple(about["fatality"].items()) for about in sites.values()}) == 1
    shares = [
        (share, group if is_shared else f"{group} at {site}")
        for site, about in sites.items()
        for group, share in about["fatality"].items()
    ]
    (least, mildest), (most, gravest) = min(shares), max(shares)
    if percent(least) == percent(most):
        yield Finding("How deadly is the disease?", f"It kills {percent(most)} of the infected.")
        return
    answer = (
        f"It kills from {percent(least)} ({mildest}) to {percent(most)} ({gravest}) of the "
        "infected."
    )
    means = [(a["mean_fatality"], site) for site, a in sites.items() if "mean_fatality" in a]
    if means:
        (least, mildest), (most, gravest) = min(means), max(means)
        mean = percent(most)
        if percent(least) != mean:
            mean = f"from {percent(least)} at {mildest} to {mean} at {gravest}"
        answer += f" Over all groups, that is {mean}."
    yield Finding("How deadly is the disease?", answer)


def _lost(run: Run) -> str:
    first, end = run.losses["step"].min(), run.losses["step"].max() + 1
    time = f"in {lasting(run, end - first)}"
    if calendar_of(run.record):
        time += f" {during(run, first, end)}"
    by_site = run.losses.groupby("site", sort=False)["loss"].sum()
    worst = by_site[by_site != 0].sort_values(ascending=False, kind="stable").head(_WORST)
    currency, impacts = Currency.of(run), rows_of(run.impacts)
    if not currency.is_named:
        places = [f"{site} ({number(loss)})" for site, loss in worst.items()]
        most = f", the most at {listing(places)}" if places else ""
        return f"{number(run.loss)} {time}{most}."
    answer = f"{in_words(Totals.of(impacts.values()))} {time}."
    if currency.is_weighted:
        answer += f" The weighted total is {number(run.loss)}, {weights(run)}."
    if len(worst) and len(by_site) > 1:
        places, has_extent = [], run.impacts["extent_unit"].any()
        for site in worst.index:
            amount, unit, loss, *_ = impacts[site]
            said = "" if currency.unit and not has_extent else unit  # it needs saying only once
            places.append(f"{site} ({quantity(amount if unit else loss, said)})")
        answer += f" The loss was greatest at {listing(places)}."
    return answer


def _compared(run: Run, name: str, rival: Mapping[str, Any]) -> str:
    currency, ours = Currency.of(run), Totals.of(rows_of(run.impacts).values())
    theirs = Totals(dict.fromkeys(ours.lost, 0.0) | rival["lost"], rival["extent"])
    difference = run.loss - rival["loss"]
    lost = in_words(theirs) if currency.is_named else number(rival["loss"])
    answer = f"On the same disaster, the loss with {subject(name)} was {lost}."
    lead = subject(run.record["allocator"])
    if isclose(run.loss, rival["loss"]):
        answer += f" In all, that is the same as with {lead}."
    else:
        direction, level = ("more", "higher") if difference > 0 else ("less", "lower")
        share = f"{abs(difference) / rival['loss']:.1%} {level}" if rival["loss"] > 0 else ""
        parts = [*_changes(ours.lost, theirs.lost), *_changes(ours.extent, theirs.extent)]
        size = listing(parts) if currency.is_named else f"{number(abs(difference))} {direction}"
        answer += f" With {lead} it was {size}"
        answer += f", so the {currency.noun} was {share}." if share else "."
    if not rival["exact"]:
        answer += " That is one disaster, and luck may favour either. A study compares many."
    return answer


def _changes(ours: Mapping[str, float], theirs: Mapping[str, float]) -> Iterator[str]:
    """By unit. The two were summed in different orders, so equal losses may differ by rounding."""
    for unit, other in theirs.items():
        own = ours.get(unit, 0.0)
        yield change(0.0 if isclose(own, other) else own - other, unit)
