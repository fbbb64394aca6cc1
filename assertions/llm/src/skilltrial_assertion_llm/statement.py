"""A statement in plain words, graded by the judge."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Self

from pydantic import Field

from skilltrial.api import (
    Assertion,
    Feedback,
    GradingContext,
    Text,
    UnmeasurableError,
    Verdict,
    Words,
    decode_text,
    shorten,
)
from skilltrial_assertion_llm.material import Exhibit, exhibits
from skilltrial_assertion_llm.prompt import correction_prompt, grading_prompt
from skilltrial_assertion_llm.quotes import claimed_quotes, trial_texts, unfound
from skilltrial_assertion_llm.reply import Opinion, Ruling, UnusableReplyError, read_reply


class Statement(Assertion):
    """The judge finds a statement true of the agent's work."""

    judged = True

    text: Words = Field(description="What must be true.")
    attachments: tuple[Text, ...] = Field((), description="Text files of the suite for the judge.")

    def describe(self) -> str:
        return self.text

    def resources(self) -> Sequence[str]:
        return self.attachments

    def check(self, context: GradingContext) -> Verdict:
        return self.check_all([self], context)[0]

    @classmethod
    def check_all(cls, assertions: Sequence[Self], context: GradingContext) -> Sequence[Verdict]:
        statements = [assertion.text for assertion in assertions]
        shown = exhibits(context)
        attached = dict.fromkeys(path for one in assertions for path in one.attachments)
        shown += [_attachment(number, path, context) for number, path in enumerate(attached, 1)]
        opinions = [_consult(statements, shown, context) for _ in range(context.judge_votes)]
        if any(2 * sum(r.passed for r in votes) == len(votes) for votes in _ballots(opinions)):
            opinions.append(_consult(statements, shown, context))
        _pass_on_feedback(statements, opinions, context)
        return [
            _verdict(statement, votes, shown, context)
            for statement, votes in zip(statements, _ballots(opinions), strict=True)
        ]


def _attachment(number: int, path: str, context: GradingContext) -> Exhibit:
    text = decode_text(context.resource(path), Path(path))
    title = f"Reference material from the statements' author: {path}"
    return Exhibit(f"attachment-{number}-{Path(path).name}", title, text)


def _consult(
    statements: Sequence[str], shown: Sequence[Exhibit], context: GradingContext
) -> Opinion:
    conversation = context.judge({exhibit.file: exhibit.as_file() for exhibit in shown})
    reply = conversation.ask(grading_prompt(statements, shown, conversation.folder))
    try:
        return read_reply(reply, len(statements))
    except UnusableReplyError as fault:
        reply = conversation.ask(correction_prompt(str(fault), len(statements)))
    try:
        return read_reply(reply, len(statements))
    except UnusableReplyError as fault:
        cause = f"the judge's reply could not be used, even after a correction: {fault}"
        raise UnmeasurableError("judge", f'{cause}. It said "{shorten(reply, 200)}"') from None


def _ballots(opinions: Sequence[Opinion]) -> list[tuple[Ruling, ...]]:
    return list(zip(*(opinion.rulings for opinion in opinions), strict=True))


def _pass_on_feedback(
    statements: Sequence[str], opinions: Sequence[Opinion], context: GradingContext
) -> None:
    """Several votes tend to flag the same statement: the first to do so speaks for them."""
    flagged: set[int | str] = set()
    for opinion in opinions:
        for remark in opinion.remarks:
            if remark.about not in flagged:
                about = remark.about
                text = statements[about - 1] if isinstance(about, int) else about
                whole = statements[0] if len(statements) == 1 else "the statements as a whole"
                context.remark(Feedback(assertion=text or whole, reason=remark.reason))
        flagged.update(remark.about for remark in opinion.remarks)


def _verdict(
    statement: str, votes: Sequence[Ruling], shown: Sequence[Exhibit], context: GradingContext
) -> Verdict:
    passed = 2 * sum(vote.passed for vote in votes) > len(votes)
    majority = [vote for vote in votes if vote.passed == passed]
    evidence = majority[0].evidence
    notes = []
    if len(majority) < len(votes):
        notes.append(f"the judge's votes were split, {len(majority)} of {len(votes)}")
    # A failure may quote what was wanted. A pass that finds its words only there has made them up.
    texts = [exhibit.text for exhibit in shown if not (passed and exhibit.background)]
    texts += [exhibit.file for exhibit in shown] + ([] if passed else [statement])
    if quotes := unfound(claimed_quotes(evidence), chain(texts, trial_texts(context))):
        listed = ", ".join(f'"{shorten(quote, 80)}"' for quote in quotes)
        notes.append(f"quoted, but not found in the transcript or the files: {listed}")
    # A negated statement passes only if most votes found it false, and did not merely doubt it.
    refuted = 2 * sum(not vote.passed and not vote.unverified for vote in votes) > len(votes)
    if in_doubt := not passed and not refuted:
        notes.append("the judge could not verify it")
    return Verdict(passed, evidence, note="; ".join(notes) or None, final=in_doubt)
