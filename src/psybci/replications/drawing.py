"""The colours and the map that these replications share."""

from psybci.authoring import Box, Picture, World

WHITE, GREY, FLOOR = (0.95, 0.95, 0.95), (0.45, 0.47, 0.52), (0.14, 0.15, 0.18)
YELLOW, BLUE = (1.0, 0.82, 0.2), (0.3, 0.6, 1.0)
_ARROWS = [f"icon:circle-arrow-{way}" for way in ("up", "right", "down", "left")]


def draw_map(world: World, y: float, cell: float) -> tuple[Box | Picture, ...]:
    def locate(column: int, row: int) -> tuple[float, float]:
        return cell * (column - (world.columns - 1) / 2), y + cell * (row - (world.rows - 1) / 2)

    return (
        Box(0, y, cell * world.columns, cell * world.rows, FLOOR),
        *(Box(*locate(*wall), cell, cell, GREY) for wall in world.trees),
        *(Box(*locate(*goal), 0.6 * cell, 0.6 * cell, YELLOW) for goal in world.coins),
        Picture(_ARROWS[world.pose[2]], *locate(*world.pose[:2]), 0.85 * cell, WHITE),
    )


def list_arrows(cell: float) -> list[Picture]:
    return [Picture(name, 0, 0, 0.85 * cell, WHITE) for name in _ARROWS]
