//! `send` and `status`.

use std::io::{self, ErrorKind};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::net::unix::OwnedReadHalf;

use super::{DONE, Place, Request, WAITING};
use crate::lines::Reading;
use crate::log::tell;
use crate::print;
use crate::show::spell;

pub async fn send(key: &Path, reading: Reading) -> Result<()> {
    let (answers, mut lines) = call(key, &Request::Send(reading)).await?.into_split();
    let write = tokio::spawn(async move {
        tokio::io::copy(&mut tokio::io::stdin(), &mut lines).await?;
        // The last line may lack its end.
        lines.write_all(b"\n").await
    });
    let mut failures = 0;
    let show = |answer: Value| {
        failures += usize::from(answer["event"] != "queued");
        if reading.json {
            return print(&format!("{}\n", spell(&answer)));
        }
        let line = &answer["line"];
        let number = &answer["number"];
        tell(&match (number.is_null(), answer["reason"].as_str()) {
            (_, None) => format!("line {line} is stored as message {number}"),
            (true, Some(reason)) => format!("line {line} is refused: {reason}"),
            (false, Some(reason)) => format!(
                "line {line} is message {number}, and may be sent, but a crash would lose it: {reason}"
            ),
        });
        Ok(())
    };
    read(answers, show)
        .await
        .context("a line without an answer may or may not be in the outbox")?;
    write.await?.context("cannot read the input")?;
    ensure!(failures == 0, "{failures} of the lines were not stored");
    Ok(())
}

pub async fn status(key: &Path, json: bool) -> Result<()> {
    let (answers, _open) = call(key, &Request::Status { json }).await?.into_split();
    let show = |answer: Value| match answer {
        Value::String(text) => print(&format!("{text}\n")),
        object => print(&format!("{}\n", spell(&object))),
    };
    let answered = tokio::time::timeout(std::time::Duration::from_secs(10), read(answers, show));
    answered
        .await
        .context("the node does not answer; is it suspended?")?
}

async fn call(key: &Path, request: &Request) -> Result<UnixStream> {
    let place = Place::of(key)?;
    let stream = match place.open(|path| std::os::unix::net::UnixStream::connect(path)) {
        Err(error)
            if matches!(
                error.kind(),
                ErrorKind::NotFound | ErrorKind::ConnectionRefused
            ) =>
        {
            bail!("no node runs with {}; start one with `run`", key.display())
        }
        stream => stream.with_context(|| format!("cannot use {}", place.path.display()))?,
    };
    stream.set_nonblocking(true)?;
    let mut stream = UnixStream::from_std(stream)?;
    ensure!(
        place.trusts(&stream),
        "{} is not served by the key's owner",
        place.path.display()
    );
    let request = serde_json::to_string(request).map_err(io::Error::other)?;
    stream.write_all(format!("{request}\n").as_bytes()).await?;
    Ok(stream)
}

async fn read(answers: OwnedReadHalf, mut take: impl FnMut(Value) -> Result<()>) -> Result<()> {
    let mut lines = BufReader::new(answers).lines();
    let mut told = String::new();
    while let Ok(Some(line)) = lines.next_line().await {
        match line.as_str() {
            _ if line.is_empty() || line == told => {}
            DONE => return Ok(()),
            _ if line.starts_with(WAITING) => {
                tell(&format!(
                    "line {} waits for room in the outbox; if you stop now, it is not sent",
                    line.trim_start_matches(WAITING)
                ));
                told = line;
            }
            answer => take(serde_json::from_str(answer)?)?,
        }
    }
    bail!("the node has stopped, or is of another release")
}
