"""An agent with one tool, and no event loop."""

from upstream import model


def wind(harbour: str) -> str:
    """The wind at a harbour now."""
    return f"9 m/s at {harbour}"


run = model.run("Will the ferry sail?", [wind], system="Be brief.")
for text in run.text().sync():
    print(text, end="", flush=True)
print(f"\n{len(run.response.steps)} steps, {run.response.usage}")
