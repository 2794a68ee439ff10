// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IDataNft} from "../../../contracts/interfaces/IDataNft.sol";
import {IDatatoken} from "../../../contracts/interfaces/IDatatoken.sol";
import {IFixedRateExchange} from "../../../contracts/interfaces/IFixedRateExchange.sol";
import {FreParams, OrderParams} from "../../../contracts/interfaces/Types.sol";
import {Money} from "../fixtures/Tokens.sol";
import {OfferTest} from "../OfferTest.sol";
import {Handler} from "./Handler.sol";

contract SalesHandler is Handler {
    uint256 public constant FUNDS = 1e12;

    IDatatoken private immutable TOKEN;
    IDataNft private immutable NFT;
    IFixedRateExchange private immutable EXCHANGE;
    Money private immutable MONEY;
    bytes32 private immutable ID;

    mapping(address => uint256) public paid;
    mapping(address => uint256) public limits;
    mapping(address => uint256) public earned;
    address private _owner = actors[0];
    // In units of the money, which has 6 decimals.
    uint256 private _price = 1e6;
    bool private _isActive = true;
    bool private _isOrderable = true;

    constructor(IDatatoken token, Money money) {
        TOKEN = token;
        NFT = IDataNft(token.getERC721Address());
        EXCHANGE = IFixedRateExchange(token.exchange());
        MONEY = money;
        ID = token.getFixedRates()[0].id;
        for (uint256 i; i < 4; ++i) {
            money.mint(actors[i], FUNDS);
            VM.prank(actors[i]);
            money.approve(address(token), FUNDS);
            VM.prank(actors[i]);
            money.approve(address(EXCHANGE), FUNDS);
        }
    }

    function buy(uint8 by, uint24 limit, bool withOrder) external {
        address buyer = actors[by % 4];
        OrderParams memory order;
        FreParams memory terms;
        terms.exchangeContract = address(EXCHANGE);
        terms.exchangeId = ID;
        terms.maxBaseTokenAmount = limit;
        bytes memory data = withOrder
            ? abi.encodeCall(TOKEN.buyFromFreAndOrder, (order, terms))
            : abi.encodeCall(EXCHANGE.buyDT, (ID, 1e18, limit, address(0), 0));
        uint256 had = MONEY.balanceOf(buyer);
        bool allowed = _isActive && _isOrderable && _price <= limit;
        if (!attempt(by, withOrder ? address(TOKEN) : address(EXCHANGE), data, allowed)) return;
        paid[buyer] += had - MONEY.balanceOf(buyer);
        limits[buyer] += limit;
        if (buyer != _owner) earned[_owner] += _price;
    }

    function setRate(uint8 by, uint24 price) external {
        bytes memory data = abi.encodeCall(EXCHANGE.setRate, (ID, uint256(price) * 1e12));
        if (attempt(by, address(EXCHANGE), data, actors[by % 4] == _owner && price != 0)) _price = price;
    }

    function toggle(uint8 by) external {
        bytes memory data = abi.encodeCall(EXCHANGE.toggleExchangeState, ID);
        if (attempt(by, address(EXCHANGE), data, actors[by % 4] == _owner)) _isActive = !_isActive;
    }

    function pause(uint8 by, bool on) external {
        bytes memory data = abi.encodeCall(NFT.setMetaDataState, on ? 4 : 0);
        if (attempt(by, address(NFT), data, actors[by % 4] == _owner)) _isOrderable = !on;
    }

    function transfer(uint8 by, uint8 who) external {
        bytes memory data = abi.encodeCall(NFT.transferFrom, (_owner, actors[who % 4], 1));
        if (attempt(by, address(NFT), data, actors[by % 4] == _owner)) _owner = actors[who % 4];
    }
}

contract SalesInvariants is OfferTest {
    SalesHandler private handler;

    function setUp() public override {
        super.setUp();
        offer(new Money(6), 1e18);
        vm.stopPrank();
        handler = new SalesHandler(token, money);
    }

    function targetContracts() public view returns (address[] memory targets) {
        targets = new address[](1);
        targets[0] = address(handler);
    }

    function invariant_NoBuyerPaysAboveTheirLimit() public {
        for (uint256 i; i < 4; ++i) {
            assertLte(handler.paid(handler.actors(i)), handler.limits(handler.actors(i)));
        }
    }

    function invariant_WhatIsPaidIsWhatTheSellersGet() public {
        uint256 held;
        for (uint256 i; i < 4; ++i) {
            address actor = handler.actors(i);
            assertEq(money.balanceOf(actor) + handler.paid(actor), handler.FUNDS() + handler.earned(actor));
            held += money.balanceOf(actor);
        }
        assertEq(held, 4 * handler.FUNDS());
    }
}
