"""A site that is driven by a forecast of demand, such as for ventilators, beds or generators."""
