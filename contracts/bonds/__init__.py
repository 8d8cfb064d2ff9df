"""Bond arithmetic (Reglamento de Bonos Soberanos, 1.10 to 1.16), on whole columns at a time.

Each function takes rows that carry a bond's terms (`terms.TERMS`) and a `settlement_date`. Prices are per bond of
`face`, yields and coupons are in percent a year, and days are actual days to the scheduled dates.
"""
