// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Dispenser} from "./Dispenser.sol";
import {FixedRateExchange} from "./FixedRateExchange.sol";

/// @title Deploys a dispenser and an exchange together
contract OfferContracts {
    Dispenser public immutable DISPENSER = new Dispenser();
    FixedRateExchange public immutable EXCHANGE = new FixedRateExchange();
}
