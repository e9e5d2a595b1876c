"""Long and stiff horizons, by one factorisation and a rational Krylov method."""
