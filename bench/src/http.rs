//! Just enough HTTP/1.1 for both ends, so that neither costs much beside what stands between them.

use anyhow::{Context, Result, ensure};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

pub struct Connection {
    stream: TcpStream,
    buffer: Vec<u8>,
    /// How much of `buffer` the last message took.
    consumed: usize,
    dechunked: Vec<u8>,
}

pub struct Message<'buffer> {
    pub head: &'buffer str,
    pub body: &'buffer [u8],
}

fn header<'head>(head: &'head str, name: &str) -> Option<&'head str> {
    let mut fields = head.lines().skip(1).filter_map(|line| line.split_once(':'));
    fields
        .find(|(field, _)| field.eq_ignore_ascii_case(name))
        .map(|(_, value)| value.trim())
}

impl<'buffer> Message<'buffer> {
    pub fn header(&self, name: &str) -> Option<&'buffer str> {
        header(self.head, name)
    }
}

impl Connection {
    pub fn new(stream: TcpStream) -> Result<Self> {
        stream.set_nodelay(true)?;
        Ok(Self {
            stream,
            buffer: Vec::with_capacity(16 * 1024),
            consumed: 0,
            dechunked: Vec::new(),
        })
    }

    pub async fn to(port: u16) -> Result<Self> {
        Self::new(TcpStream::connect(("127.0.0.1", port)).await?)
    }

    pub async fn send(&mut self, message: &[u8]) -> Result<()> {
        Ok(self.stream.write_all(message).await?)
    }

    async fn fill(&mut self) -> Result<()> {
        self.buffer.reserve(4096);
        ensure!(
            self.stream.read_buf(&mut self.buffer).await? > 0,
            "the connection closed"
        );
        Ok(())
    }

    async fn fill_to(&mut self, length: usize) -> Result<()> {
        self.buffer
            .reserve(length.saturating_sub(self.buffer.len()));
        while self.buffer.len() < length {
            self.fill().await?;
        }
        Ok(())
    }

    pub async fn receive(&mut self) -> Result<Message<'_>> {
        self.buffer.drain(..std::mem::take(&mut self.consumed));
        let body_start = loop {
            match memchr::memmem::find(&self.buffer, b"\r\n\r\n") {
                Some(end) => break end + 4,
                None => self.fill().await?,
            }
        };
        let head = str::from_utf8(&self.buffer[..body_start])?;
        let length = header(head, "content-length")
            .map(str::parse::<usize>)
            .transpose()?;
        let is_chunked = length.is_none() && header(head, "transfer-encoding").is_some();
        self.consumed = body_start + length.unwrap_or(0);
        self.fill_to(self.consumed).await?;
        if is_chunked {
            self.read_chunks().await?;
        }
        let body = if is_chunked {
            &self.dechunked
        } else {
            &self.buffer[body_start..self.consumed]
        };
        Ok(Message {
            head: str::from_utf8(&self.buffer[..body_start])?,
            body,
        })
    }

    async fn read_chunks(&mut self) -> Result<()> {
        self.dechunked.clear();
        loop {
            let parsed = httparse::parse_chunk_size(&self.buffer[self.consumed..]).ok();
            let httparse::Status::Complete((skip, size)) = parsed.context("a bad chunk")? else {
                self.fill().await?;
                continue;
            };
            let (start, size) = (self.consumed + skip, usize::try_from(size)?);
            self.consumed = start + size + 2;
            self.fill_to(self.consumed).await?;
            self.dechunked
                .extend_from_slice(&self.buffer[start..start + size]);
            if size == 0 {
                return Ok(());
            }
        }
    }
}
