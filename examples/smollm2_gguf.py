"""Fetches SmolLM2 (135M) from Hugging Face, and writes it to the path given as GGUF, the format that llama.cpp reads.

llama.cpp's own converter takes any model, but needs PyTorch. This one knows only this model.
"""

import json
import sys
from pathlib import Path

import gguf
from gguf.utility import SafetensorsLocal
from huggingface_hub import hf_hub_download

REPOSITORY = "HuggingFaceTB/SmolLM2-135M-Instruct"
FILES = ("config.json", "tokenizer.json", "tokenizer_config.json", "model.safetensors")
Types = gguf.GGMLQuantizationType


def convert(target: Path) -> None:
    settings, tokenizer, _, weights = (Path(hf_hub_download(REPOSITORY, name)) for name in FILES)
    config, tokens = json.loads(settings.read_bytes()), json.loads(tokenizer.read_bytes())
    draft = target.with_suffix(".part")  # so that a file that was cut short is never taken for the model
    writer = gguf.GGUFWriter(draft, "llama")
    writer.add_block_count(config["num_hidden_layers"])
    writer.add_context_length(config["max_position_embeddings"])
    writer.add_embedding_length(config["hidden_size"])
    writer.add_feed_forward_length(config["intermediate_size"])
    writer.add_head_count(config["num_attention_heads"])
    writer.add_head_count_kv(config["num_key_value_heads"])
    writer.add_layer_norm_rms_eps(config["rms_norm_eps"])
    writer.add_rope_freq_base(config["rope_theta"])

    ids, special = tokens["model"]["vocab"], {token["id"] for token in tokens["added_tokens"]}
    writer.add_tokenizer_model("gpt2")
    writer.add_tokenizer_pre("smollm")
    writer.add_token_list(sorted(ids, key=ids.get))
    writer.add_token_types([gguf.TokenType["CONTROL" if at in special else "NORMAL"] for at in range(len(ids))])
    gguf.SpecialVocab(tokenizer.parent, load_merges=True).add_to_gguf(writer)

    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, config["num_hidden_layers"])
    head = config["hidden_size"] // config["num_attention_heads"]
    for name, tensor in SafetensorsLocal(weights).tensors.items():
        values = gguf.dequantize(tensor.mmap_bytes(), Types[tensor.dtype]).reshape(tensor.shape)
        if name.endswith(("q_proj.weight", "k_proj.weight")):
            # To mark a position, transformers rotates a head's two halves together, and llama.cpp its adjacent rows.
            values = values.reshape(-1, 2, head // 2, tensor.shape[1]).swapaxes(1, 2).reshape(tensor.shape)
        kind = Types.Q8_0 if values.ndim == 2 else Types.F32
        writer.add_tensor(names.get_name(name, try_suffixes=[".weight"]), gguf.quantize(values, kind), raw_dtype=kind)

    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    draft.replace(target)


if __name__ == "__main__":
    convert(Path(sys.argv[1]))
