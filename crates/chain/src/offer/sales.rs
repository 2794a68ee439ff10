//! An asset's orders, each with what was paid for it.

use std::collections::{BTreeSet, HashMap, VecDeque};

use alloy_primitives::{Address, B256, U256};
use alloy_sol_types::{SolEvent, sol};
use jiff::Timestamp;

use super::{
    ONE,
    events::{
        NewDispenser, NewFixedRate, OfferEvent, OfferKey, OrderLog, Swapped, TokensDispensed,
    },
};
use crate::{
    Error, Factory, Fee, Filter, Log, NftRecord,
    events::{OrderReused, OrderStarted, Transfer, decode},
};

sol! {
    event ProviderFee(
        address indexed to,
        address indexed token,
        uint256 amount,
        bytes data,
        uint8 v,
        bytes32 r,
        bytes32 s,
        uint256 validUntil
    );
    event PublishMarketFee(address indexed to, address indexed token, uint256 amount);
    event ConsumeMarketFee(address indexed to, address indexed token, uint256 amount);
}

/// One order of an asset.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sale {
    /// Its transaction.
    pub tx: B256,
    /// Its block.
    pub block: u64,
    /// That block's time.
    pub time: Timestamp,
    /// The datatoken.
    pub datatoken: Address,
    /// The position that the service had in the document.
    pub service_index: u64,
    /// Whom it is for.
    pub consumer: Address,
    /// Who sent it.
    pub payer: Address,
    /// How the payer got the datatoken.
    pub payment: Payment,
    /// What went to the provider and to markets, added up for each token.
    pub fees: Vec<Fee>,
}

/// How the datatoken of an order was got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Payment {
    /// From a dispenser.
    Free,
    /// From an exchange, for this much, its fees included.
    Bought(Fee),
    /// In another way, such as from a minter.
    Other,
}

#[doc(hidden)]
impl Factory {
    /// Every order of an asset, oldest first. That takes a scan back to its creation.
    pub async fn sales(&self, record: &NftRecord) -> Result<Vec<Sale>, Error> {
        let head = self.chain().head().await?.number;
        let (mut logs, created) = self.order_logs(record, head).await?;
        let offers: Vec<_> = logs.iter().filter_map(OfferEvent::decode).collect();
        if !offers.is_empty() {
            let contracts: BTreeSet<_> = offers.iter().map(|(key, _)| key.contract).collect();
            let ids: BTreeSet<_> = offers.iter().map(|(key, _)| key.id).collect();
            let filter = Filter {
                addresses: contracts.into_iter().collect(),
                topics: vec![
                    vec![Swapped::SIGNATURE_HASH, TokensDispensed::SIGNATURE_HASH],
                    ids.into_iter().collect(),
                ],
            };
            logs.extend(self.chain().logs(filter, created..=head).await?);
        }
        logs.sort_by_key(|log| (log.block_number, log.log_index));
        let mut ledger = Ledger::default();
        logs.iter().for_each(|log| ledger.add(log));
        Ok(ledger.sales)
    }

    /// The datatokens' logs of orders, fees and offers, and the block in which the NFT was minted.
    async fn order_logs(&self, record: &NftRecord, head: u64) -> Result<(Vec<Log>, u64), Error> {
        let nft = record.nft.address;
        let tokens = record.datatokens.iter().map(|token| token.address);
        let filter = Filter {
            addresses: tokens.chain([nft]).collect(),
            topics: vec![vec![
                OrderStarted::SIGNATURE_HASH,
                OrderReused::SIGNATURE_HASH,
                ProviderFee::SIGNATURE_HASH,
                PublishMarketFee::SIGNATURE_HASH,
                ConsumeMarketFee::SIGNATURE_HASH,
                NewDispenser::SIGNATURE_HASH,
                NewFixedRate::SIGNATURE_HASH,
                Transfer::SIGNATURE_HASH,
            ]],
        };
        let blocks = self.start_block()..=head;
        let mut scan = self.chain().scan_history(filter, blocks).await?;
        let mut logs = Vec::new();
        while let Some(mut batch) = scan.next().await? {
            let is_mint = |log: &&Log| {
                log.address == nft && decode::<Transfer>(log).is_some_and(|it| it.from.is_zero())
            };
            let created = batch.logs.iter().find(is_mint).map(|log| log.block_number);
            batch
                .logs
                .retain(|log| log.topics[0] != Transfer::SIGNATURE_HASH);
            logs.extend(batch.logs);
            if let Some(block) = created {
                return Ok((logs, block));
            }
        }
        scan.forget();
        Err(Error::IncompleteHistory(nft))
    }
}

/// Pairs each order with the datatoken that it used. That is the one got in the same transaction, or
/// else the oldest that its payer got from an offer and has not used.
#[derive(Default)]
struct Ledger {
    /// Each offer's datatoken, and the token that it is paid in.
    offers: HashMap<OfferKey, (Address, Option<Address>)>,
    /// By datatoken and holder, oldest first.
    lots: HashMap<(Address, Address), VecDeque<Lot>>,
    /// Whether the fees that follow are the last order's, and not those of a reuse.
    is_order_open: bool,
    sales: Vec<Sale>,
}

/// Datatokens that were got at once.
struct Lot {
    tx: B256,
    left: U256,
    /// For one whole token.
    payment: Payment,
}

impl Ledger {
    fn add(&mut self, log: &Log) {
        if let Some((key, OfferEvent::Attached { token, .. })) = OfferEvent::decode(log) {
            self.offers.insert(key, (log.address, token));
        } else if let Some(order) = OrderLog::decode(log) {
            self.add_order(log, order);
        } else if decode::<OrderReused>(log).is_some() {
            self.is_order_open = false;
        } else if let Some(fee) = fee(log) {
            let is_its =
                |sale: &&mut Sale| (sale.tx, sale.datatoken) == (log.transaction_hash, log.address);
            if let Some(sale) = self.sales.last_mut().filter(is_its)
                && self.is_order_open
            {
                sale.fees = Fee::totals(sale.fees.drain(..).chain([fee]));
            }
        } else if let Some((datatoken, holder, lot)) = self.lot(log) {
            self.lots
                .entry((datatoken, holder))
                .or_default()
                .push_back(lot);
        }
    }

    fn lot(&self, log: &Log) -> Option<(Address, Address, Lot)> {
        let key = OfferKey {
            contract: log.address,
            id: *log.topics.get(1)?,
        };
        let (datatoken, token) = *self.offers.get(&key)?;
        let (holder, left, payment) = match token {
            Some(token) => {
                let swap = decode::<Swapped>(log).filter(|swap| swap.tokenOut == datatoken)?;
                let each = swap.paid.saturating_mul(ONE).checked_div(swap.datatokens)?;
                (
                    swap.by,
                    swap.datatokens,
                    Payment::Bought(Fee::new(token, each)),
                )
            }
            None => {
                decode::<TokensDispensed>(log).map(|gift| (gift.to, gift.amount, Payment::Free))?
            }
        };
        let tx = log.transaction_hash;
        (left >= ONE).then_some((datatoken, holder, Lot { tx, left, payment }))
    }

    fn add_order(&mut self, log: &Log, order: OrderLog) {
        let datatoken = log.address;
        let tx = log.transaction_hash;
        // Ocean's later templates buy in their own name.
        let payment = self.take(datatoken, datatoken, tx);
        let payment = payment.or_else(|| self.take(datatoken, order.payer, tx));
        self.is_order_open = true;
        self.sales.push(Sale {
            tx,
            block: log.block_number,
            time: order.time,
            datatoken,
            service_index: order.service_index,
            consumer: order.consumer,
            payer: order.payer,
            payment: payment.unwrap_or(Payment::Other),
            fees: Vec::new(),
        });
    }

    fn take(&mut self, datatoken: Address, holder: Address, tx: B256) -> Option<Payment> {
        let lots = self.lots.get_mut(&(datatoken, holder))?;
        let at = if lots.back()?.tx == tx {
            lots.len() - 1
        } else {
            0
        };
        let payment = lots[at].payment;
        lots[at].left -= ONE;
        if lots[at].left < ONE {
            lots.remove(at);
        }
        Some(payment)
    }
}

fn fee(log: &Log) -> Option<Fee> {
    let (to, token, amount) = decode::<ProviderFee>(log)
        .map(|fee| (fee.to, fee.token, fee.amount))
        .or_else(|| decode::<PublishMarketFee>(log).map(|fee| (fee.to, fee.token, fee.amount)))
        .or_else(|| decode::<ConsumeMarketFee>(log).map(|fee| (fee.to, fee.token, fee.amount)))?;
    Fee::due_to(to, Fee::new(token, amount))
}
