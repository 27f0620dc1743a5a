from typing import Annotated

import numpy
import pandas
import pydantic

import outlast

Vector = Annotated[
    numpy.ndarray, pydantic.PlainValidator(numpy.asarray), pydantic.PlainSerializer(lambda x: x.tolist())
]
Table = Annotated[
    pandas.DataFrame,
    pydantic.PlainValidator(pandas.DataFrame),
    pydantic.PlainSerializer(lambda x: x.to_dict("list")),
]


class Embedding(pydantic.BaseModel):
    vector: Vector
    words: Table


@outlast.activity
async def embed(dtype: str) -> Embedding:
    print("embedding as", dtype, flush=True)
    return Embedding(vector=numpy.array([0.25, 0.5], dtype), words={"word": ["a", "b", "c"]})


@outlast.workflow
async def index(dtype: str) -> str:
    try:
        embedding = await embed(dtype)
    except outlast.ActivityError as error:
        return error.message
    return f"{embedding.vector.sum()} {embedding.words.shape}"
