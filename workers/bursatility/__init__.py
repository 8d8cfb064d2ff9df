"""The liquidity index (índice de bursatilidad)."""
