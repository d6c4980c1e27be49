"""Every result table and its columns. `make docs` writes them into docs/results.md."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

Tables = dict[str, pd.DataFrame]
Row = tuple[Any, ...]


class Table:
    """What a table holds, and each column's type and meaning."""

    def __init__(self, about: str, /, **columns: tuple[type, str]) -> None:
        self.about, self.columns = about, columns
        self.kinds = {name: kind for name, (kind, _) in columns.items()}


_STEP = int, "The step at which the market was held, counted from 0."
_GROUND_STEP = int, "The step on the ground, counted from 0."
_SITE = str, "The site's name."
_RESOURCE = str, "The resource's name."
_AWARD = float, "The site's award in each step of the period, in units of the resource."
_PERIOD = {
    "start": (int, "The period's first step."),
    "end": (int, "The step after its last."),
}

MARKET_TABLES = {
    "allocations": Table(
        "Who gets what. There is a row for each market, site and resource.",
        step=_STEP,
        site=_SITE,
        resource=_RESOURCE,
        amount=_AWARD,
    ),
    "explanations": Table(
        "Why each award is what it is. There is a row for each market, open site and resource.",
        step=_STEP,
        site=_SITE,
        resource=_RESOURCE,
        amount=_AWARD,
        marginal=(
            float,
            "The loss that one more unit per step would save at this site. Under constant bids the "
            "unit is held for the whole horizon, and under schedules for this period only. For a "
            "site at its cap, only one unit beyond the cap has been tried.",
        ),
        marginal_stderr=(float, "The standard error of `marginal`."),
        limit=(str, "[What holds the award](market.md#explanations)."),
        gain=(float, "The loss that the site's whole award saves, or its whole schedule."),
        gain_stderr=(float, "The standard error of `gain`."),
        fit_error=(float, "The largest distance between its samples and the curve that it bid."),
        amount_low=(
            float,
            "The low end of the range in which the award might lie, given the noise in the "
            "samples. All samples are drawn again and the market is cleared again, 19 times, which "
            "gives about a 90% range. Only `plan` and `allocate` give it, for up to 500 sites.",
        ),
        amount_high=(float, "The high end of that range."),
        concave=(
            bool,
            "Whether its samples are concave within their noise. True if it bid no curve.",
        ),
        stale=(bool, "Whether it made an earlier bid again, because its look-ahead failed."),
    ),
    "markets": Table(
        "How each market cleared. There is a row for each.",
        step=_STEP,
        utility=(float, "The sites' total utility, less the costs of moving."),
        gap=(float, "No award that `gap_covers` names is worth more than `utility + gap`."),
        rounds=(int, "How many times prices were quoted."),
        settled=(
            bool,
            "True if a price alone could not find the best award, so that whole packages were "
            "compared. [The method](method.md#when-prices-decide-and-when-a-settlement-does) "
            "explains when that happens.",
        ),
        gap_covers=(
            str,
            "The awards that the gap is a bound on: `curves`, for every award on the curves that "
            "were bid, or `offers`, for only the schedules or bundles that the sites' searches "
            "offered. It is blank under a rule.",
        ),
    ),
    "prices": Table(
        "What each resource is worth. There is a row for each market and resource.",
        step=_STEP,
        resource=_RESOURCE,
        supply=(
            float,
            "What the coordinator has in each step, with what regions lend. Of a stock, it is what "
            "would empty the store in this period.",
        ),
        price=(
            float,
            "The coordinator's price, in utility per unit. The unit is held for the whole horizon "
            "under constant bids, and for one step of this period under schedules.",
        ),
        idle=(float, "The part of `supply` that nobody gets. Of a stock, it stays in store."),
        next_unit=(
            float,
            "The loss that one more unit saves when the market clears again. It is given "
            "for bids of curves.",
        ),
    ),
    "regions": Table(
        "What each region has. There is a row for each market, region and resource.",
        step=_STEP,
        region=(str, "The region's name."),
        resource=_RESOURCE,
        supply=(float, "Its own supply in each step, less what it has `lent`."),
        received=(float, "What it receives from above in each step, lent units included."),
        price=(float, "The price inside the region, in utility per unit."),
        idle=(float, "The part of its own supply that nobody gets."),
        lent=(
            float,
            "What it has put at the coordinator's disposal in each step. That is counted in the "
            "coordinator's supply and not in its own. It is 0 for a stock, whose lent share is "
            "delivered to the coordinator.",
        ),
    ),
    "history": Table(
        "The search for prices. There is a row for each market, round and resource.",
        step=_STEP,
        round=(int, "The round, counted from 1."),
        resource=_RESOURCE,
        price=(float, "The price that was quoted, in utility per unit."),
        demand=(float, "The units that were asked for at that price."),
        bound=(float, "The dual bound on the total utility."),
    ),
    "samples": Table(
        "What the sites found by looking ahead. There is a row for each sample and resource. "
        "Schedule bids have none, and a search for bundles gives only their `utility`.",
        step=_STEP,
        site=_SITE,
        sample=(int, "The sample's number, from 0. The rows of one bundle share it."),
        resource=_RESOURCE,
        amount=(float, "The amount per step that was tried, in units of the resource."),
        utility=(float, "The mean utility with that amount."),
        stderr=(float, "The standard error of `utility`."),
        paired_stderr=(float, "That error without the noise that all the site's samples share."),
        fitted=(float, "The utility of that amount on the concave fit."),
        rollouts=(int, "How many simulated futures the mean is of; 0 if it came from a table."),
    ),
    "notes": Table(
        "Cautions about a market. There is a row for each.",
        step=_STEP,
        kind=(
            str,
            "`shape` if a utility is not concave, `gap` if the best award may have been missed, "
            "`stale` if a site repeated an earlier bid, `floor` if the stock cannot meet the "
            "floors, or `mixing` if the sites' expectations of each other did not settle.",
        ),
        note=(str, "The caution, in words."),
    ),
    "losses": Table(
        "What was lost in a run. There is a row for each step and site.",
        step=_GROUND_STEP,
        site=_SITE,
        loss=(float, "The loss in that step, undiscounted and times the site's `weight`."),
    ),
    "counts": Table(
        "The state on the ground in a run. There is a row for each step, site and figure.",
        step=_GROUND_STEP,
        site=_SITE,
        measure=(str, "What is counted, such as infected or doses spent."),
        value=(float, "Its value after the step."),
    ),
}

TIME_TABLES = {
    "schedules": Table(
        "The plan of a market with schedule bids. Only its first period is carried out. There is "
        "a row for each market, open site, resource and period.",
        step=_STEP,
        site=_SITE,
        resource=_RESOURCE,
        **_PERIOD,
        amount=(
            float,
            "The planned award in each step of the period. In later periods it is a mean over "
            "the site's possible plans, and zero once nothing is expected to be used.",
        ),
        use=(float, "The part of that which the site is expected to need, and is charged for."),
    ),
    "price_paths": Table(
        "The prices of a market with schedule bids. There is a row for each market, resource and "
        "period.",
        step=_STEP,
        resource=_RESOURCE,
        **_PERIOD,
        price=(float, "The coordinator's price of one unit for one step, in utility."),
    ),
    "shipments": Table(
        "What to send now, if the scenario has stock, travel or schedule bids. There is a row for "
        "each market, site and resource of which something is sent or taken away.",
        step=_STEP,
        site=_SITE,
        resource=_RESOURCE,
        amount=(
            float,
            "Of a stock, what is sent in each step of the period. Otherwise, the units that the "
            "site gets beyond its last award, which is negative if they leave.",
        ),
        arrives=(int, "The step at which the first of them can work."),
    ),
    "transit": Table(
        "Where the awarded units are. There is a row for each step, site and resource that has a "
        "lead time. A plan has the steps of its first period.",
        step=_GROUND_STEP,
        site=_SITE,
        resource=_RESOURCE,
        working=(float, "The units that could work at the site in that step."),
        on_road=(float, "The units that were on their way to it, and served nobody."),
    ),
    "stock": Table(
        "The balance of each resource that has `deliveries`. There is a row for each step, for "
        "the coordinator and for each region. Over all of them, what has been delivered equals "
        "what has been spent or has expired, plus what is on the road or in store. A plan has the "
        "steps of its first period, as they will be if the sites spend all that they get.",
        step=_GROUND_STEP,
        region=(str, "The region's name, or blank for the coordinator."),
        resource=_RESOURCE,
        delivered=(float, "What arrived in that step."),
        spent=(float, "What the sites that answer directly to it spent in that step."),
        expired=(float, "What passed its shelf life at the start of that step."),
        on_road=(float, "What is on its way to those sites after the step."),
        in_store=(float, "What it has in store after the step."),
    ),
}
"""Only a scenario with stock, travel or schedule bids has rows in these."""

SEASON_TABLES = {
    "draws": Table(
        "What was drawn, if the scenario has [uncertain keys or incidents that arise](seasons.md). "
        "There is a row for each run, site and drawn key, and one with the key `start` for each "
        "incident. In a study it starts with a column for each varied path.",
        run=(int, "The run's number, which is 0 outside a study."),
        step=(int, "The step at which the site opens, and from which the value is known."),
        site=_SITE,
        template=(str, "For an incident that arose, its template's name. Otherwise it is blank."),
        key=(str, "The drawn key, such as `model.r0`. A place has a `.row` and a `.column`."),
        input=(str, "The draw's `shared` name, or else the site or its template and the key."),
        quantile=(float, "The share of the input's draws that are lower. A place has none."),
        value=(float, "The number or, for a choice among other things, its place in the list."),
        text=(str, "What was chosen, if it is no number."),
    ),
}

PERIOD_TABLES = MARKET_TABLES | TIME_TABLES | SEASON_TABLES
"""The tables that each period adds rows to, and that are stored."""

COLUMNS = {name: described.kinds for name, described in PERIOD_TABLES.items()}

PLAN_TABLES = {
    "orders": Table(
        "What the sites of a plan do first. There is a row for each action, with the further "
        "columns on its model's page.",
        site=_SITE,
    )
}

RUN_TABLES = {
    "impacts": Table(
        "What each site lost in a run, [in its own unit](reports.md#units). There is a row for "
        "each site that opened, if any site has a unit.",
        site=_SITE,
        amount=(float, "What it lost, in `unit`."),
        unit=(str, "What its loss counts, such as deaths. It is blank if the site does not say."),
        loss=(float, "The same as a weighted loss, which is what the other tables give."),
        extent=(float, "If its loss is a value, how much was destroyed. Otherwise it is blank."),
        extent_unit=(str, "The unit of `extent`, such as hectares."),
    )
}
"""These follow from the other tables and the record, so they are not kept in the parts."""

_UNIT = {
    "measure": (str, "`lost` for the sites' loss, or `extent` for what a lost value stood on."),
    "unit": (str, "What is counted. It is blank for the weighted loss of sites that name no unit."),
}
_MEAN_LOSS = {
    "loss_mean": (float, "The mean loss of a run."),
    "loss_low": (float, "The low end of the mean's 95% interval."),
    "loss_high": (float, "The high end of that interval."),
}
_DIFFERENCE = {
    "difference": (float, "The mean loss of `allocator` minus that of `against`."),
    "difference_low": (float, "The low end of the difference's 95% interval."),
    "difference_high": (float, "The high end of that interval."),
}
_AGAINST = str, "The other allocator."
_NEEDED = float, "If it is within noise, about how many runs would show an effect of this size."
STUDY_TABLES = {
    "runs": Table(
        "The loss of every run. There is a row for each case and run.",
        run=(int, "The run's number, from 0. It meets the same disaster in every case."),
        loss=(float, "The loss over all sites and steps."),
        stale_bids=(int, "How many times a site repeated an earlier bid."),
    ),
    "summary": Table(
        "The loss of each case over its runs. There is a row for each case.",
        runs=(int, "The number of runs."),
        **_MEAN_LOSS,
        loss_median=(float, "The median loss."),
        loss_worst_tenth=(float, "The mean loss of the worst tenth of the runs."),
        missed_chance=(
            float,
            "A disaster with less than this chance in each run may well have been missed. It is 0 "
            "if nothing is left to chance.",
        ),
    ),
    "site_losses": Table(
        "Where the loss falls. There is a row for each case and site.", site=_SITE, **_MEAN_LOSS
    ),
    "mean_impacts": Table(
        "The loss [in the sites' own units](reports.md#units), if any site has one. There is a row "
        "for each case and unit.",
        **_UNIT,
        amount_mean=(float, "The mean amount in a run, over all the sites with that unit."),
        amount_low=(float, "The low end of the mean's 95% interval."),
        amount_high=(float, "The high end of that interval."),
    ),
    "differences": Table(
        "The market, or else the first allocator, compared with each of the others.",
        against=_AGAINST,
        **_DIFFERENCE,
        ratio=(float, "The mean loss of `allocator` over that of `against`."),
        verdict=(str, "How `allocator` does: `better`, `worse` or `within noise`."),
        ratio_low=(float, "The low end of the ratio's 95% interval."),
        ratio_high=(float, "The high end of that interval. It is blank if there is none."),
        runs_needed=_NEEDED,
    ),
    "impact_differences": Table(
        "The comparisons of `differences` again, with a row for each unit of `mean_impacts`.",
        against=_AGAINST,
        **_UNIT,
        **_DIFFERENCE,
        verdict=(str, "How `allocator` does in that unit: `better`, `worse` or `within noise`."),
    ),
    "unit_values": Table(
        "What more supply is worth. There is a row for each case that has a higher level above it.",
        resource=(str, "The resource whose supply rises."),
        next_supply=(float, "The next higher level that was tried."),
        value=(float, "The mean loss saved per unit up to `next_supply`."),
        value_low=(float, "The low end of the value's 95% interval."),
        value_high=(float, "The high end of that interval."),
        verdict=(str, "Whether more supply `helps`, `harms` or is `within noise`."),
        runs_needed=_NEEDED,
    ),
    "burdens": Table(
        "The loss for each head or hectare. There is a row for each case and each site that says "
        "how many it has.",
        site=_SITE,
        per=(str, "`head` or `hectare`."),
        size=(float, "The site's people or hectares, as a mean over the runs."),
        burden=(float, "Its mean loss over its size."),
        burden_low=(float, "The low end of the burden's 95% interval."),
        burden_high=(float, "The high end of that interval."),
        relative=(float, "The burden over that of all these sites together."),
    ),
    "site_differences": Table(
        "Who gains and who loses by the choice of allocator: `differences`, for each site.",
        against=_AGAINST,
        site=_SITE,
        **_DIFFERENCE,
        verdict=(str, "How the site fares under `allocator`: `better`, `worse` or `within noise`."),
    ),
    "total_costs": Table(
        "The loss plus the cost of the supply, if there is a unit cost. There is a row for each "
        "case.",
        cost=(float, "The supply times its unit cost, over the resources that have one."),
        total=(float, "The mean loss plus `cost`."),
        total_low=(float, "The low end of the total's 95% interval."),
        total_high=(float, "The high end of that interval."),
        excess=(float, "The total less that of the best supply for this allocator and setting."),
        excess_low=(float, "The low end of the excess's paired 95% interval; blank for the best."),
        excess_high=(float, "The high end of that interval."),
        verdict=(str, "Whether the supply is the `best`, `worse`, or `within noise` of the best."),
        runs_needed=_NEEDED,
    ),
    "search_levels": Table(
        "Every case that a search tried. The other tables have only those that were given all the "
        "runs.",
        runs=(int, "The number of runs that it was given."),
        loss_mean=_MEAN_LOSS["loss_mean"],
        met=(float, "The share of them within the target's loss, if there is a target."),
    ),
    "sensitivity": Table(
        "[Which uncertain inputs move the loss most](seasons.md#what-moves-the-loss). There is a "
        "row for each case and input, from 20 runs on.",
        input=(str, "An `input` of `draws`, or a template's number of `.incidents`."),
        share=(float, "The share of the variance of a run's loss that it explains by itself."),
        share_low=(float, "The low end of the share's 95% interval."),
        share_high=(float, "The high end of that interval."),
        loss_if_low=(float, "The mean loss of the runs in which it is in its lowest third."),
        loss_if_high=(float, "The same for its highest third."),
        verdict=(str, "Whether it `matters`, or is `within noise`."),
    ),
}
"""Each also starts with the columns of a case."""

TABLES = PERIOD_TABLES | PLAN_TABLES | RUN_TABLES | STUDY_TABLES


def table(name: str, rows: Iterable[Sequence[Any]]) -> pd.DataFrame:
    """One of the `PERIOD_TABLES`, from rows that have its columns in order."""
    columns = list(zip(*rows, strict=True))
    return table_of_columns(name, columns) if columns else _empty(name).copy()


def table_of_columns(name: str, columns: Iterable[Any]) -> pd.DataFrame:
    """Likewise from its columns. Converting a whole frame would take five times as long."""
    typed: dict[str, Any] = {
        key: pd.Series(values, dtype=str).array if kind is str else np.array(values, kind)
        for (key, kind), values in zip(COLUMNS[name].items(), columns, strict=True)
    }
    return pd.DataFrame(typed, copy=False)


@cache
def _empty(name: str) -> pd.DataFrame:
    return table_of_columns(name, [[] for _ in COLUMNS[name]])
