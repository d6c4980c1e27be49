"""In plain words: what to send now, what is held back, what comes next, and who lends."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from num_ics.report.time_figures import balance, lending, lent_shares, planned
from num_ics.report.units import Currency
from num_ics.report.wording import (
    Finding,
    at_step,
    counted,
    during,
    each_step,
    listing,
    number,
    step_name,
    step_word,
)
from num_ics.results.kinds import Market, Plan, Run
from num_ics.results.record import stocks_in

_MOST_NAMES = 4  # in a sentence that has an amount for each
_MOST_PERIODS = 2  # that are spelt out after the first


def of_market(market: Market) -> Iterator[Finding]:
    """Of a market with stock, travel or schedule bids."""
    currency = Currency.of(market)
    for row in market.prices.to_dict("records"):
        name = row["resource"]
        if name in stocks_in(market.record):
            sent, kept = _drawn(market, name), _stored(market, name)
            more = currency.next_unit(row["next_unit"], f"unit per {step_word(market)}")
        else:
            sent, kept = _moved(market, name), _idle(market, name)
            more = currency.next_unit(row["next_unit"])
        yield Finding(f"What {name} should be sent now?", sent + more)
        yield Finding(f"What is held back of the {name}?", kept)
        if later := _later(market, name):
            yield Finding(f"What is the plan for the {name} after that?", later)


def of_limits(result: Market | Run) -> Iterator[Finding]:
    """Floors that were not met, and what regions lent."""
    if len(short := result.notes[result.notes["kind"] == "floor"]):
        step, note = short["step"].iloc[0], short["note"].iloc[0]
        if isinstance(result, Run):
            periods = f"{len(short)} of {counted(len(result.markets), 'period')}"
            answer = f"Not in {periods}, the first {at_step(result, step)}. {note}"
            yield Finding("Were the floors met?", answer)
        else:
            yield Finding("Are the floors met?", f"No. {note}")
    for name in result.regions["resource"].unique():
        is_stock = name in stocks_in(result.record)
        if answer := _lent_stock(result, name) if is_stock else _lent(result, name):
            yield Finding(f"Who {'lent' if isinstance(result, Run) else 'lends'} {name}?", answer)


def fate_of_stock(run: Run, resource: str) -> str:
    steps = balance(run, resource)
    totals, last, expired = steps.sum(), steps.iloc[-1], steps["expired"]
    parts = [f"{number(totals['spent'])} were spent"]
    if expired.any():
        most = "the most " if np.count_nonzero(expired) > 1 else ""
        worst = at_step(run, steps.index[int(expired.argmax())])
        parts.append(f"{number(totals['expired'])} expired ({most}{worst})")
    if last["on_road"]:
        parts.append(f"{number(last['on_road'])} are still on the road")
    parts.append(f"{number(last['in_store']) if last['in_store'] else 'none'} are left in store")
    return f"Of {number(totals['delivered'])} delivered, {listing(parts)}."


def time_on_the_road(run: Run, resource: str) -> str:
    """A sentence after a space, or nothing if no unit travelled."""
    travelled = run.transit.loc[run.transit["resource"] == resource, "on_road"].sum()
    if not travelled:
        return ""
    return f" Travel took {number(travelled)} unit-{step_word(run)}s, which served nobody."


def _drawn(market: Market, resource: str) -> str:
    """What is sent from a stock."""
    rows, steps = _shipments(market, resource), balance(market, resource)
    start, end = steps.index[0], steps.index[-1] + 1
    if rows.empty:
        return f"Send none {during(market, start, end)}."
    amounts = rows.set_index("site")["amount"]
    if len(steps) == 1:
        answer = f"Send {_to(amounts)} {during(market, start, end)}."
    else:
        answer = (
            f"Each {step_word(market)} {during(market, start, end)}, send {_to(amounts)}. "
            f"That is {number(amounts.sum() * len(steps))} in all."
        )
    if start == 0 and (behind := steps["on_road"].iloc[0]):
        return (
            f"{answer} These first awards are taken to be in place already, with another "
            f"{number(behind)} on the road behind them."
        )
    return answer + _arrival(market, rows, "The first")


def _moved(market: Market, resource: str) -> str:
    """What is sent of a supply, and what is taken away."""
    rows, step = _shipments(market, resource), market.markets["step"].iloc[0]
    changes = rows.set_index("site")["amount"]
    sent, taken = changes[changes > 0], -changes[changes < 0]
    given = market.allocations.query("resource == @resource")["amount"].sum()
    if rows.empty:
        return f"Nothing changes: the sites keep their {number(given)}." if given else "Send none."
    sentences = [f"Take {_to(taken, 'from')}."] if len(taken) else []
    if len(sent):
        sentences.append(f"Send {_to(sent)}.{_arrival(market, rows[rows['amount'] > 0], 'They')}")
    if (staying := given - sent.sum()) > 1e-9 * given:
        sentences.append(f"The other {number(staying)} stay where they are.")
    if step == 0 and resource in set(market.transit["resource"]):
        sentences.append("These first awards are taken to be in place already.")
    return " ".join(sentences)


def _arrival(market: Market, shipments: pd.DataFrame, subject: str) -> str:
    first, last = shipments["arrives"].min(), shipments["arrives"].max()
    if last == shipments["step"].min():
        return ""
    if first == last:
        return f" {subject} arrive {at_step(market, first)}."
    return f" {subject} arrive between {step_name(market, first)} and {step_name(market, last)}."


def _stored(market: Market, resource: str) -> str:
    steps = balance(market, resource)
    kept, expired = steps["in_store"].iloc[-1], steps["expired"].sum()
    answer = f"{number(kept)} stay in store." if kept else "Nothing is left in store."
    if expired:
        answer += f" {number(expired)} have passed their shelf life."
    now = market.schedules.query("resource == @resource and start == step")
    if isinstance(market, Plan) and len(now):
        # A unit counts in `use` when it is sent, and what fills the road at step 0 is sent too.
        filling = steps["on_road"].iloc[0] if steps.index[0] == 0 else 0
        sent = now["amount"].sum() * len(steps) + filling
        if (unused := sent - now["use"].sum() * len(steps)) >= max(0.01 * sent, 0.5):
            answer += f" About {number(round(unused))} of those sent are expected back unused."
    return answer


def _idle(market: Market, resource: str) -> str:
    central = market.prices.query("resource == @resource")["idle"].sum()
    regional = market.regions.query("resource == @resource")["idle"].sum()
    if not regional:
        return f"{number(central)} stay idle in this period." if central else "Nothing."
    others = f", and {number(central)} with the coordinator" if central else ""
    return f"In this period, {number(regional)} stay idle in their own regions{others}."


def _later(market: Market, resource: str) -> str:
    """The next few periods, with those that are alike joined."""
    if resource not in set(market.schedules["resource"]):
        return ""
    amounts, edges = planned(market, resource)
    later, edges = amounts.iloc[:, 1:], edges[1:]
    if not later.shape[1]:
        return ""
    if not later.to_numpy().any():
        return f"None are expected to be needed {during(market, edges[0], edges[-1])}."
    alike = np.isclose(later.iloc[:, 1:], later.iloc[:, :-1], rtol=1e-3, atol=0).all(axis=0)
    firsts = [0, *(np.flatnonzero(~alike) + 1), later.shape[1]]
    spelt, sentences = firsts[: _MOST_PERIODS + 1], []
    for first, after in pairwise(spelt):
        uses, time = later.iloc[:, first], during(market, edges[first], edges[after])
        places = _to(uses[uses > 0], "at", most=2)
        rate = each_step(market, resource)
        use = f"the expected use {rate} is {places}" if places else "none are used"
        sentences.append(f"{time[0].upper()}{time[1:]}, {use}.")
    begins = (amounts.to_numpy() > 0).argmax(axis=1) - 1  # among the later periods
    waiting = [
        f"{amounts.index[site]} until {step_name(market, edges[begins[site]])}"
        for site in np.argsort(begins, kind="stable")
        if begins[site] >= spelt[-1]
    ]
    if waiting:
        sentences.append(f"Nothing is planned for {listing(waiting)}.")
    whole = during(market, market.markets["step"].iloc[0], edges[-1])
    sentences.append(f"The plan has {len(edges)} periods {whole}, and each market revises it.")
    return " ".join(sentences)


def _lent(result: Market | Run, resource: str) -> str:
    rows = result.regions[result.regions["resource"] == resource]
    names = list(rows.loc[rows["lent"] > 0, "region"].unique())
    if not names:
        return ""
    lenders = listing(names) if len(names) <= _MOST_NAMES else f"{len(names):,} regions"
    elsewhere, borrowed = lending(result, resource)
    if not elsewhere.any():
        verb = "served" if isinstance(result, Run) else "serve"
        return f"None of the units on offer from {lenders} {verb} elsewhere."
    step = elsewhere.index[int(elsewhere.argmax())]
    used, offered = number(elsewhere.max()), number(rows.query("step == @step")["lent"].sum())
    if isinstance(result, Run):
        periods = f"{np.count_nonzero(elsewhere)} of {counted(len(elsewhere), 'period')}"
        answer = (
            f"Units from {lenders} served elsewhere in {periods}. The most was {used}, of "
            f"{offered} on offer, {at_step(result, step)}."
        )
    else:
        answer = f"Of the {offered} on offer from {lenders}, {used} serve elsewhere."
    leading = borrowed.iloc[elsewhere.argmax()].nlargest(3)
    if takers := [f"{name} ({number(amount)})" for name, amount in leading.items() if amount]:
        verb = "was" if isinstance(result, Run) else "is"
        answer += f" Borrowing {verb} led by {listing(takers)}."
    return answer


def _lent_stock(result: Market | Run, resource: str) -> str:
    shares = lent_shares(result, resource)
    if not shares:
        return ""
    parts = [f"{name} ({100 * share:g}%)" for name, share in shares.items()]
    return f"A share of the deliveries to {listing(parts)} goes into the coordinator's store."


def _shipments(market: Market, resource: str) -> pd.DataFrame:
    return market.shipments[market.shipments["resource"] == resource]


def _to(amounts: "pd.Series[float]", word: str = "to", most: int = _MOST_NAMES) -> str:
    """Such as "5 to north, 3 to south and 4 to 2 other sites", with the largest first."""
    amounts = amounts.sort_values(ascending=False, kind="stable")
    named = len(amounts) if len(amounts) <= most + 1 else most
    parts = [f"{number(amount)} {word} {site}" for site, amount in amounts.iloc[:named].items()]
    if len(rest := amounts.iloc[named:]):
        parts.append(f"{number(rest.sum())} {word} {len(rest):,} other sites")
    return listing(parts)
