"""McCormick's envelope of a product, which the reformulation-linearisation technique gives for two bounded factors."""

from typing import NamedTuple

from hubctl.milp.expression import Constraint, Expr, Floats


class Product(NamedTuple):
    """`result` stands for `variable * other`, where `other` lies between `low` and `high`."""

    result: Expr
    variable: Expr
    other: Expr
    low: Floats
    high: Floats

    def envelope(self, least: Floats, most: Floats) -> list[Constraint]:
        """For the variable in this range. It is exact at both ends of the range."""

        def plane(corner: Floats, other_corner: Floats) -> Expr:
            return self.other * corner + (self.variable - corner) * other_corner

        return [
            self.result >= plane(least, self.low),
            self.result >= plane(most, self.high),
            self.result <= plane(least, self.high),
            self.result <= plane(most, self.low),
        ]
