"""Given plans under given conditions. A cell is one plan under one condition."""
