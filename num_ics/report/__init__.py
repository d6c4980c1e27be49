"""Results for people: findings in words, plots, a page and a workbook."""
