"""The cells of a workbook that say more than their stored value."""


class Percentage(float):
    """A fraction that is shown as a percentage: 0.8 for a cell that shows 80 %."""


class ShownWithUnit(float):
    """A number whose format adds a unit, as 0.00" MW" does."""

    unit: str

    @classmethod
    def of(cls, value: float, unit: str) -> "ShownWithUnit":
        number = cls(value)
        number.unit = unit
        return number


class NoValue(str):
    """A formula that has no stored value, as "=B2", or an error, as "#REF!"."""

    def problem(self) -> str:
        """Say what is wrong with the cell, and how to mend it."""
        if self.startswith("="):
            return (
                "a formula with no stored value. Open the workbook in a spreadsheet program, "
                "recalculate it and save it."
            )
        return "an error. Correct it, or empty the cell."
