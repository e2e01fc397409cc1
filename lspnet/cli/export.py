"""`lspnet export`: a saved model as a program that runs without lspnet."""

from collections.abc import Sequence

from .config import read_command, required
from .predict import check_output
from .terminal import say


def main(arguments: Sequence[str]) -> None:
    options, _ = read_command("export", arguments)
    checkpoint, output = (required(options, key, "export") for key in ("checkpoint", "output"))
    check_output(output, options, ".pt2", ".onnx")

    from lspnet.api.export import export
    from lspnet.pipeline import load

    export(pipeline := load(checkpoint, module=options["module"]), output)
    spec, shape = pipeline.spec, (len(pipeline.ch_names), pipeline.spec.n_times)
    say(
        f"Wrote {output}. It maps float32 (n_trials, {shape[0]}, {shape[1]}) at {spec.sfreq:g} Hz "
        f"to {pipeline.target.describe_outputs()}:\n"
        + (
            f"onnxruntime.InferenceSession({str(output)!r}).run(None, {{'trials': x}})[0]"
            if output.suffix.lower() == ".onnx"
            else f"torch.export.load({str(output)!r}).module()(x)"
        )
    )
