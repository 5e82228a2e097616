"""The widget and the plots, in a real Jupyter kernel."""

import pytest
from jupyter_client.manager import start_new_kernel

pytestmark = pytest.mark.hasty

SETUP = """
%matplotlib inline
import prefnet
problem = prefnet.Problem.from_points(
    [[i, 100 - i * i] for i in range(10)], names=["<b>speed", "room"]
)
study = prefnet.Study(problem, "tchebycheff", feedback="ratings", candidates=3, rounds=2)
"""


@pytest.fixture(scope="module")
def kernel():
    manager, client = start_new_kernel()
    execute(client, SETUP)
    yield client
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def execute(client, code):
    """The contents of all messages that a cell sends to its notebook."""
    messages = []
    reply = client.execute_interactive(code, output_hook=messages.append, timeout=300)
    assert reply["content"]["status"] == "ok", reply["content"]
    return [message["content"] for message in messages]


def test_a_person_answers_and_steers(kernel):
    widgets = []

    def run(code):
        sent = execute(kernel, code)
        widgets.extend(m for m in sent if "state" in m.get("data", {}) and "target_name" in m)
        return sent

    def send(description, **data):
        """As the notebook's front end does."""
        known = [w for w in widgets if w["data"]["state"].get("description") == description]
        content = {"comm_id": known[-1]["comm_id"], "data": data}
        kernel.shell_channel.send(kernel.session.msg("comm_msg", content))
        while (message := kernel.get_iopub_msg(timeout=300))["content"].get(
            "execution_state"
        ) != "idle":
            if message["msg_type"] == "comm_open":
                widgets.append(message["content"])

    def type_in(description, text):
        send(description, method="update", state={"value": text}, buffer_paths=[])

    def click(description):
        send(description, method="custom", content={"event": "click"})

    assert any(
        "application/vnd.jupyter.widget-view+json" in m.get("data", {})
        for m in run("prefnet.widget(study)")
    )
    assert "&lt;b&gt;speed" in str(widgets)
    type_in("Details", "room 50")
    click("Steer")
    type_in("B", "80")
    click("Continue")
    click("Finish now")
    run("assert (study.limits, study.history[0][1]) == ({'room': 50}, [None, 80, None])")
    run("assert (study.result.z == study.history[0][0].options[1]).all()")
    assert "Result of tchebycheff" in str(widgets)


@pytest.mark.parametrize("cell", ["{}", "figure = {}", "{};"])
def test_a_plot_appears_once(kernel, cell):
    sent = execute(
        kernel, cell.format("prefnet.plots.candidates(prefnet.Study(problem, 'tchebycheff').ask())")
    )
    assert sum("image/png" in message.get("data", {}) for message in sent) == 1
