"""Which sites matter most, for a result or a page that has room for only some."""

from collections.abc import Collection

from num_ics.results.tables import Tables


def leaders(tables: Tables, sites: Collection[str], most: int) -> list[str]:
    """Those of the sites that lost most or, with no loss, whose awards save most.

    They keep their given order, which also breaks ties.
    """
    if tables["losses"]["loss"].any():
        stakes = tables["losses"].groupby("site")["loss"].sum()
    else:  # a site's whole gain stands in the row of each of its resources
        awards = tables["explanations"].drop_duplicates(["step", "site"])
        stakes = awards.groupby("site")["gain"].sum()
    leading = set(stakes.reindex(list(sites), fill_value=0.0).nlargest(most).index)
    return [site for site in sites if site in leading]
