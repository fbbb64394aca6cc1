"""Models and their prices on 2027-01-01, from genai-prices 0.4.0.

This file is written by scripts/write_prices.py. Make changes there.
"""

from skilltrial.api import ModelInfo

MODELS = (
    ModelInfo(
        id="gemini-4-argon",
        name="Gemini 4 Argon",
        input_per_mtok=4.0,
        output_per_mtok=20.0,
        cache_read_per_mtok=0.2,
        cache_write_per_mtok=4.0,
    ),
    ModelInfo(
        id="gemini-4-carbon",
        name="Gemini 4 Carbon",
        input_per_mtok=4.0,
        output_per_mtok=20.0,
        cache_read_per_mtok=0.2,
        cache_write_per_mtok=4.0,
    ),
    ModelInfo(
        id="gemini-4-neon",
        name="Gemini 4 Neon",
        input_per_mtok=3.0,
        output_per_mtok=15.0,
        cache_read_per_mtok=0.15,
        cache_write_per_mtok=3.0,
    ),
    ModelInfo(
        id="gemini-4-hydrogen",
        name="Gemini 4 Hydrogen",
        input_per_mtok=1.5,
        output_per_mtok=7.5,
        cache_read_per_mtok=0.075,
        cache_write_per_mtok=1.5,
    ),
    ModelInfo(
        id="gemini-3.8-flash",
        name="Gemini 3.8 Flash",
        input_per_mtok=1.5,
        output_per_mtok=7.5,
        cache_read_per_mtok=0.15,
        cache_write_per_mtok=1.5,
    ),
    ModelInfo(
        id="gemini-3.7-flash",
        name="Gemini 3.7 Flash",
        input_per_mtok=1.5,
        output_per_mtok=7.5,
        cache_read_per_mtok=0.15,
        cache_write_per_mtok=1.5,
    ),
    ModelInfo(
        id="gemini-3.6-flash",
        name="Gemini 3.6 Flash",
        input_per_mtok=1.5,
        output_per_mtok=7.5,
        cache_read_per_mtok=0.15,
        cache_write_per_mtok=1.5,
    ),
    ModelInfo(
        id="gemini-3.5-flash",
        name="Gemini 3.5 Flash",
        input_per_mtok=1.5,
        output_per_mtok=9.0,
        cache_read_per_mtok=0.15,
        cache_write_per_mtok=1.5,
    ),
    ModelInfo(
        id="gemini-3.5-flash-lite",
        name="Gemini 3.5 Flash-Lite",
        input_per_mtok=0.3,
        output_per_mtok=2.5,
        cache_read_per_mtok=0.03,
        cache_write_per_mtok=0.3,
    ),
    ModelInfo(
        id="gemini-3.1-pro-preview",
        name="Gemini 3.1 Pro (preview)",
        input_per_mtok=2.0,
        output_per_mtok=12.0,
        cache_read_per_mtok=0.2,
        cache_write_per_mtok=2.0,
    ),
    ModelInfo(
        id="gemini-3.1-flash-lite",
        name="Gemini 3.1 Flash-Lite",
        input_per_mtok=0.25,
        output_per_mtok=1.5,
        cache_read_per_mtok=0.025,
        cache_write_per_mtok=0.25,
    ),
    ModelInfo(
        id="gemini-3-flash-preview",
        name="Gemini 3 Flash (preview)",
        input_per_mtok=0.5,
        output_per_mtok=3.0,
        cache_read_per_mtok=0.05,
        cache_write_per_mtok=0.5,
    ),
    ModelInfo(
        id="gemini-2.5-flash",
        name="Gemini 2.5 Flash",
        input_per_mtok=0.3,
        output_per_mtok=2.5,
        cache_read_per_mtok=0.03,
        cache_write_per_mtok=0.3,
    ),
)
